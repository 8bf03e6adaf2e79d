"""Shapes with a credible ellipse or ellipsoid about each landmark."""

import numpy as np
import xarray as xr
from numpy import ndarray
from scipy.special import chdtri

from bayeswarp.geometry.landmarks import SHAPE
from bayeswarp.studies.study import Study


def regions(
    study: Study, dim: str, labels: ndarray, mean: ndarray, covariance: ndarray, level: float
) -> xr.Dataset:
    """`covariance` is (dim, landmark, axis, axis). A semilandmark has none along its tangents."""
    dims, coords = (dim, *SHAPE), study.coords(*SHAPE)
    axes = study.sample.tangents.fixed_axes(*mean.shape[1:])
    variables = {
        "landmarks": (dims, mean),
        "sd": (dims, np.sqrt(np.maximum(covariance.diagonal(axis1=-2, axis2=-1), 0))),
        "covariance": ((*dims, "other_axis"), covariance),
        "radius": ("landmark", np.sqrt(chdtri(axes, 1 - level))),
    }
    return xr.Dataset(variables, {dim: labels, **coords, "other_axis": coords["axis"]})
