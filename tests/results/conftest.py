import numpy as np
import pytest
import xarray as xr
from fits import fit

import bayeswarp as bw


@pytest.fixture(scope="session")
def sets():
    coords = {"kind": ("specimen", list("abc") * 3), "mass": ("specimen", np.linspace(1, 2, 9))}
    marks = bw.shapes.noisy_family(9, 5, variation=0.02, noise=0.005)
    return xr.DataArray(marks, coords, ("specimen", "landmark", "axis"))


@pytest.fixture(scope="session")
def study(sets):
    model = bw.population(sets, formula="kind + mass")
    return model, fit(model, "linear", draws=20)
