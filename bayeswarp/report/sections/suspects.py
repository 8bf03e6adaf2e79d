"""The landmarks that look like outliers, by specimen."""

import pandas as pd

from bayeswarp.geometry.landmarks import images_of, listed, titled
from bayeswarp.report.finding import Finding
from bayeswarp.report.run import Run

HEADING = "Suspect landmarks"
_MOST_SPECIMENS = 10


def suspect_landmarks(run: Run) -> Finding | None:
    if run.stored.is_pair or not (suspects := run.stored.settings.suspects):
        return None
    table = pd.DataFrame(
        [(s.specimen, s.landmark) for s in suspects], None, ["specimen", "landmark"]
    )
    landmarks = table.groupby("specimen", sort=False)["landmark"]
    shown = pd.DataFrame({"count": landmarks.size(), "landmarks": landmarks.agg(listed)})
    shown.index = pd.Index(titled(shown.index, images_of(run.stored.marks)), name="specimen")
    others = len(shown) - _MOST_SPECIMENS
    return Finding(
        HEADING,
        [],
        "They lie far from where the other landmarks put them. The worst come first"
        + (f"; {others} more specimens are in suspects.csv." if others > 0 else "."),
        "suspects.csv",
        table.set_index("specimen"),
        shown=shown[:_MOST_SPECIMENS],
    )
