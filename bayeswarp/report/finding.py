"""What a section of a report is made of."""

from dataclasses import dataclass, field

import pandas as pd
import xarray as xr

from bayeswarp.report.figures import Panel
from bayeswarp.report.viewer import View

QUANTILES = {"median": 0.5, "low": 0.025, "high": 0.975}


@dataclass(frozen=True)
class Finding:
    heading: str
    lines: list[str]  # printed as well
    explanation: str
    file: str | None
    table: pd.DataFrame
    panels: list[Panel] = field(default_factory=list)
    caption: str = ""
    shown: pd.DataFrame | None = None  # in place of `table` on the page; empty for none
    views: list[View] = field(default_factory=list)
    leads: bool = False  # the page opens with it, and shows its table in place of its lines


def with_sds(found: xr.Dataset) -> pd.DataFrame:
    mean, sd = (found[name].to_series().unstack(sort=False) for name in ("landmarks", "sd"))
    return pd.concat([mean, sd.add_suffix("_sd")], axis=1).rename_axis(columns=None)
