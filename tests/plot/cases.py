"""Small studies shared by the tests of plots and reports."""

import json
from functools import cache

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from warped_cases import SCALES, quiet_fit, shapes

import bayeswarp as bw
from bayeswarp.base.compat import as_fit
from bayeswarp.results.stored import Stored

LINKS = [["1", "2"], ["2", "7"]]


@cache
def study(axes=2, kinds=("a", "b"), names=tuple("1234567")):
    """24 specimens, of which the second kind has its first landmark moved along x."""
    sets = shapes(axes)[0] + np.random.default_rng(0).normal(0, 0.4, (24, 7, axes))
    sets[12:, 0, 0] += 6
    coords = {
        "landmark": list(names),
        "kind": ("specimen", np.repeat(kinds, 12)),
        "plot": ("specimen", np.tile([1, 2], 12)),
        "mass": ("specimen", np.linspace(1.5, 9, 24)),
    }
    sets = xr.DataArray(sets, coords, ("specimen", "landmark", "axis"))
    return quiet_fit(bw.population(sets, covariates="kind", groups="plot", **SCALES), draws=100)


def altered(fit, coords=None, **settings):
    """A copy with other settings, or more covariates."""
    groups = {name: group.copy() for name, group in Stored.of(fit).groups.items()}
    groups["posterior"].attrs["settings"] = json.dumps(
        json.loads(fit.posterior.attrs["settings"]) | settings
    )
    for name, values in (coords or {}).items():
        groups["constant_data"].coords[name] = "specimen", values
    return as_fit(groups)


def axes(projection=None):
    return Figure((5, 4), dpi=60).add_subplot(projection=projection)


def notes(ax):
    return " ".join(text.get_text() for text in ax.texts)


def keys(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def marks(ax, marker):
    return next(line for line in ax.lines if line.get_marker() == marker).get_xydata()
