import io

import numpy as np
import pytest
import xarray as xr
from plot.cases import altered, axes, keys, study
from warped_cases import SCALES, fitted, quiet_fit, shapes

import bayeswarp as bw

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def drawn(fit, *given, **options):
    ax = bw.plot.scores(fit, *given, ax=axes(), **options)
    ax.figure.savefig(io.BytesIO())
    return ax


def test_the_models_groups_are_crossed_by_default():
    ax, found = drawn(study(), modes=(1, 3)), bw.modes(study())
    assert keys(ax) == ["a, 1", "a, 2", "b, 1", "b, 2"] and len(ax.patches) == 4
    expected = found["scores"].sel(mode=[1, 3])[13::2]
    np.testing.assert_allclose(ax.collections[3].get_offsets(), expected, atol=1e-9)
    assert ax.get_ylabel() == f"Mode 3: {float(found['variance_share'][2]):.0%} of the variance"


def test_other_ordinations_are_drawn_like_the_modes():
    ax, table = (
        drawn(study(), kind="canonical", term="kind:plot"),
        bw.scores(study(), "canonical", "kind:plot"),
    )
    np.testing.assert_allclose(ax.collections[3].get_offsets(), table.values[13::2, :2])
    assert ax.get_xlabel().startswith("CV1") and drawn(study(), kind="pca").get_ylabel().startswith(
        "PC2"
    )
    assert drawn(study(), kind="canonical", term="kind").get_ylabel() == "kind"


def test_allometry_has_a_line_through_each_groups_predictions():
    model = bw.population(study().constant_data["landmarks"], formula="kind * log(mass)", **SCALES)
    fit = quiet_fit(model, "linear", draws=20)
    ax, table = bw.plot.allometry(fit, ax=axes()), bw.scores(fit, "regression")
    assert keys(ax) == ["a", "b"] and ax.get_xlabel() == "log(mass)"
    np.testing.assert_allclose(ax.collections[1].get_offsets(), table.values[12:, :2])
    np.testing.assert_allclose(ax.lines[1].get_xydata(), table.values[[12, -1], ::2])


def test_a_number_gets_a_colour_scale_and_gaps_stay_in_view():
    mass = np.r_[np.nan, np.arange(23.0)]
    ax = drawn(altered(study(), {"weight": mass}), "weight")
    np.testing.assert_array_equal(ax.collections[0].get_array(), mass[1:])
    assert ax.figure.axes[1].get_ylabel() == "weight" and keys(ax) == ["missing"]


def test_many_groups_stay_distinct_and_the_smallest_are_pooled():
    family = [f"f{number:02}" for number in [*range(23), 22]]
    ax = drawn(altered(study(), {"family": family}), "family")
    looks = {
        (c.get_facecolor().tobytes(), c.get_paths()[0].vertices.tobytes()) for c in ax.collections
    }
    assert len(looks) == 20 and keys(ax)[-2:] == ["f22", "4 other groups"] and not ax.patches
    assert sum(len(points.get_offsets()) for points in ax.collections) == 24


def test_one_mode_is_drawn_against_the_covariate():
    ax = drawn(study(), "kind", modes=1)
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["a", "b"]
    assert (ax.collections[1].get_offsets()[:, 1].round() == 1).all()
    heights = drawn(study(), "mass", modes=[2]).collections[0].get_offsets()[:, 1]
    np.testing.assert_allclose(heights, np.linspace(1.5, 9, 24))


def test_two_specimens_have_a_single_mode():
    fit = quiet_fit(bw.population(shapes(), **SCALES), "map")
    assert drawn(fit).get_xlabel() == "Mode 1: 100% of the variance"
    with pytest.raises(bw.InputError, match="only 1 mode of"):
        drawn(fit, modes=(1, 3))


def test_a_sample_without_covariates_has_no_key():
    ax = drawn(fitted("population", method="map"), labels=True)
    assert ax.get_legend() is None and len(ax.texts) == 4


def test_replicates_are_drawn_once_for_each_individual():
    sets = np.repeat(shapes(2, 6), 2, 0) + np.random.default_rng(0).normal(0, 0.2, (12, 7, 2))
    coords = {"who": np.repeat(list("fedcba"), 2), "sex": ["f"] * 4 + ["m"] * 8, "day": [*"xy"] * 6}
    coords = {name: ("specimen", values) for name, values in coords.items()}
    sets = xr.DataArray(sets, coords, ("specimen", "landmark", "axis"))
    fit = quiet_fit(bw.population(sets, individual="who", **SCALES), "map")
    expected = bw.modes(fit, 2)["scores"].sel(individual_name=["e", "f"])
    np.testing.assert_allclose(drawn(fit, "sex").collections[0].get_offsets(), expected)
    with pytest.raises(bw.InputError, match="differs between markings"):
        drawn(fit, "day")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"by": "sex"}, "no covariate 'sex'.*kind"),
        ({"by": ["kind", "mass"]}, "mass is continuous"),
        ({"modes": (2, 2)}, "two different"),
        ({"modes": (1, 2, 3)}, "two different"),
        ({"modes": 0}, "modes"),
        ({"modes": (1, 40)}, "only"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(bw.InputError, match=cause):
        drawn(study(), **options)
