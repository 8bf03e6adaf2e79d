"""The sections on symmetry, relatives and missing landmarks."""

from functools import partial

import pandas as pd
import xarray as xr

import bayeswarp as bw
from bayeswarp.geometry.landmarks import listed
from bayeswarp.plot.ancestors import draw_ancestor
from bayeswarp.plot.appearance import Appearance
from bayeswarp.report.figures import LABELLED, contrast_panels
from bayeswarp.report.findings import Finding
from bayeswarp.report.groups import QUANTILES
from bayeswarp.report.run import Run
from bayeswarp.report.viewer import contrast_view

_LEVEL = 0.9


def _with_sds(found: xr.Dataset) -> pd.DataFrame:
    mean, sd = (found[name].to_series().unstack(sort=False) for name in ("landmarks", "sd"))
    return pd.concat([mean, sd.add_suffix("_sd")], axis=1).rename_axis(columns=None)


def asymmetry(run: Run) -> Finding | None:
    if not any(map(run.stored.settings.get, ("pairs", "side"))):
        return None
    found = bw.asymmetry(run.fits[-1], random_seed=run.seed)
    shares = ", ".join(f"{name} {own:.0%}" for name, own in found.table["share"].dropna().items())
    return Finding(
        "Asymmetry",
        [found.verdict, f"Shares of the variance: {shares}."],
        "Directional asymmetry is what all individuals share, and fluctuating is each one's own. "
        "r2 is a share of the sum of squares. share has the noise of the rows below taken out, and "
        "lies between low and high with 95% probability.",
        "asymmetry.csv",
        found.table,
        contrast_panels(run, found.directional),
        "Directional asymmetry, with its credible regions and as a grid.",
        views=[contrast_view(found.directional)],
    )


def relatives(run: Run) -> Finding | None:
    settings = run.stored.settings
    if len(settings.get("shares", ())) <= bool(settings.get("side")):
        return None
    draws = bw.variance_shares(run.fits[-1], random_seed=run.seed)[0].to_pandas()
    table = draws.quantile(list(QUANTILES.values())).set_axis(list(QUANTILES)).T
    lines = [
        f"{'Phylogenetic signal' if name == 'tree' else f'Correlation within {name}'}: "
        f"{median:.2f} (95% interval {low:.2f} to {high:.2f})."
        for name, median, low, high in table[:-1].itertuples()
    ]
    if unused := settings.get("tree", {}).get("unused_tips"):
        lines.append(
            f"Tips with no specimen, which are pruned from the tree: {listed(unused, 40)}."
        )
    return Finding(
        "Relatives",
        lines,
        "The share of each source in the variation that the terms leave. That of the tree is "
        "Pagel's λ: 0 for no signal, and 1 for Brownian motion alone.",
        "variance-shares.csv",
        table,
    )


def ancestors(run: Run) -> Finding | None:
    if "tree" not in run.stored.settings:
        return None
    found = bw.ancestors(run.fits[-1], level=_LEVEL, random_seed=run.seed)
    root, look = found.isel(node=0), Appearance(**LABELLED)
    return Finding(
        "Ancestors",
        [f"The shapes at the tree's {found.sizes['node']} forks are in ancestors.csv."],
        "Each fork is named after two tips whose last common ancestor it is, unless the tree names "
        "it. The table gives the typical posterior sd of its coordinates.",
        "ancestors.csv",
        _with_sds(found),
        [partial(draw_ancestor, run.stored, root, look, _LEVEL, 1.0)],
        "The root, with credible regions.",
        found["sd"].median(("landmark", "axis")).to_dataframe(),
    )


def missing_landmarks(run: Run) -> Finding | None:
    if run.stored.settings["model"] != "population" or run.stored["landmarks"].notnull().all():
        return None
    found = bw.impute(run.fits[-1], random_seed=run.seed)
    table = _with_sds(found)[found["missing"].values.ravel()]
    return Finding(
        "Missing landmarks",
        [f"Where the {len(table)} missing landmarks would have been marked is in imputed.csv."],
        "Posterior means and sds, in each set's own coordinates.",
        "imputed.csv",
        table,
    )


FINDERS = (asymmetry, relatives, ancestors, missing_landmarks)
