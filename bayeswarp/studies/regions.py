"""Shapes with a credible ellipse or ellipsoid about each landmark."""

import numpy as np
import xarray as xr
from numpy import ndarray
from scipy.special import chdtri

from bayeswarp.geometry.landmarks import SHAPE
from bayeswarp.studies.study import Study


def regions(
    study: Study, dim: str, labels: ndarray, mean: ndarray, covariance: ndarray, tail: float
) -> xr.Dataset:
    """They leave out a Gaussian `tail`. A semilandmark has no extent along its tangents."""
    dims, coords = (dim, *SHAPE), study.stored.coords(*SHAPE)
    axes = study.sample.tangents.fixed_axes(*mean.shape[1:])
    variables = {
        "landmarks": (dims, mean),
        "sd": (dims, np.sqrt(np.maximum(covariance.diagonal(axis1=-2, axis2=-1), 0))),
        "covariance": ((*dims, "other_axis"), covariance),
        "radius": ("landmark", np.sqrt(chdtri(axes, tail))),
    }
    return xr.Dataset(variables, {dim: labels, **coords, "other_axis": coords["axis"]})
