import numpy as np
import pytest
from fits import linear, mean
from made_up import crossed
from numpy.testing import assert_allclose

import bayeswarp as bw


def incomplete():
    sets = crossed(16)
    sets["mass"].values[[0, 5]], sets["site"].values[7], sets["idle"].values[9] = np.nan, "", np.nan
    return sets


def test_dropping_is_fitting_the_rest():
    design = {"formula": "log(size) + log(mass) + site"}
    listing = "Left out 3 of 16 sets: site is missing for 8; mass is missing for 1, 6"
    with pytest.warns(bw.DataWarning, match=listing):
        dropped = linear(incomplete(), missing_covariates="drop", **design)
    rest = linear(incomplete().drop_isel(specimen=[0, 5, 7]), **design)
    assert_allclose(mean(dropped, "effects"), mean(rest, "effects"))
    assert dropped.constant_data.specimen.values[:5].tolist() == ["2", "3", "4", "5", "7"]


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        ({"formula": "mass"}, "mass is missing for 1, 6.*missing_covariates='drop'"),
        ({"formula": "(1 | site)"}, "site is missing for 8.*missing_covariates='drop'"),
        ({"formula": "empty", "missing_covariates": "drop"}, "Fewer than two sets"),
        ({"missing_covariates": "omit"}, "must be 'error' or 'drop'"),
    ],
)
def test_a_missing_covariate_is_named(design, cause):
    sets = incomplete().assign_coords(empty=("specimen", np.full(16, np.nan)))
    with pytest.raises(bw.InputError, match=cause):
        bw.population(sets, **design)
