import numpy as np
import pymc as pm
import pytest
import twin
import xarray as xr
from fits import SCALES, fit, mean, sd, settings
from numpy.testing import assert_allclose

import bayeswarp as bw

REFERENCE, TARGET = twin.shape_pair()


def changed(points, index, value):
    points = points.copy()
    points[index] = value
    return points


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"target": TARGET[:-1]}, "numbers of landmarks.*8.*7"),
        ({"target": np.c_[TARGET, TARGET[:, 0]]}, "numbers of dimensions.*2.*3"),
        ({"target": TARGET.T}, "2 or 3 dimensions"),
        ({"target": changed(TARGET, (2, 1), np.inf)}, r"target has an infinite value.*\(2, 1\)"),
        ({"target": np.nan * TARGET}, "Every landmark of target is missing"),
        ({"target": "target.csv"}, "read_landmarks"),
        ({"target": [["a", "b"]]}, "real numbers"),
        (
            {"target": changed(TARGET, 5, TARGET[1]), "nugget": 0},
            "2 and 6 of target are coincident",
        ),
        ({"target": TARGET * [1, 0], "align": "affine"}, "not on one line"),
        ({"length_scale": 1e4, "nugget": 0}, "singular"),
        ({"length_scale": 0}, "length_scale must be a positive"),
        ({"beta": -1.0}, "beta must be a positive"),
        ({"noise": np.nan}, "noise must be a positive"),
        ({"noise": [0.1, 0.1, 0.1]}, r"noise has shape \(3,\)"),
        ({"nugget": -0.1}, "nugget must be zero or a positive"),
        ({"steps": 2.5}, "steps must be a whole number"),
        ({"align": "procrustes"}, "Unknown align"),
        ({"kernel": "box"}, "Unknown kernel"),
        ({"noise": None, "noise_by": "set"}, "whose noise"),
        ({"beta": pm.Normal.dist(10, 1)}, "only positive values"),
        ({"beta": pm.HalfNormal.dist(1, shape=3)}, "scalar distribution"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(bw.InputError, match=cause):
        bw.first_splitting(**{"reference": REFERENCE, "target": TARGET, **SCALES, **arguments})


def test_a_mistyped_keyword_is_named():
    with pytest.raises(TypeError, match="lengthscale"):
        bw.multi_set([REFERENCE, TARGET], lengthscale=1)


@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        ("mcmc", {}, "Unknown method 'mcmc'; choose from map, linear, laplace, nuts"),
        ("nuts", {"draws": 0}, "draws must be"),
        ("nuts", {"hessian": "gauss-newton"}, "option of 'laplace'"),
        ("laplace", {"hessian": "bfgs"}, "Unknown hessian"),
        ("laplace", {"draws": 10**12}, "GB of memory"),
    ],
)
def test_bad_options_are_named(method, options, cause):
    with pytest.raises(bw.InputError, match=cause):
        bw.fit(bw.first_splitting(REFERENCE, TARGET, **SCALES), method, **options)


def test_a_model_too_large_for_memory_is_refused():
    points = np.random.default_rng(0).normal(size=(400_000, 2))
    with pytest.raises(bw.InputError, match="GB of memory"):
        bw.second_splitting(points, points, **SCALES)


def test_coincident_landmarks_are_fine_with_the_default_nugget():
    pair = [changed(points, 5, points[4]) for points in (REFERENCE, TARGET)]
    end = mean(fit(bw.first_splitting(*pair, **SCALES)), "end")
    assert_allclose(end[4], end[5], atol=1e-6)


def test_identical_sets_give_the_identity():
    result = fit(bw.first_splitting(REFERENCE, REFERENCE), "laplace")
    assert_allclose(bw.transform(result, TARGET).mean(("chain", "draw")), TARGET, atol=1e-4)


def test_named_landmarks_are_matched_and_the_readers_notes_kept():
    reference, target = (
        xr.DataArray(
            points, {"landmark": list("abcdefgh")}, ("landmark", "axis"), attrs={"units": "mm"}
        )
        for points in (REFERENCE, TARGET)
    )
    result = fit(bw.first_splitting(reference, target[::-1].T, **SCALES))
    assert result.posterior.landmark.values.tolist() == list("abcdefgh")
    assert_allclose(
        mean(result, "end"), mean(fit(bw.first_splitting(REFERENCE, TARGET, **SCALES)), "end")
    )
    assert settings(result)["source"] == {"units": "mm"}


def test_the_input_is_not_changed():
    target = changed(TARGET, (3, 0), np.nan)
    with pytest.warns(bw.DataWarning, match="4 lack a coordinate"):
        bw.first_splitting(REFERENCE, target, **SCALES)
    assert target[3, 1] == TARGET[3, 1]


def test_any_covariate_name_survives_saving(tmp_path):
    names = {"length/width": [1, 2, 3, 4], "noise": list("abab")}
    coords = {name: ("specimen", values) for name, values in names.items()}
    sets = xr.DataArray(twin.shape_sets(), coords, ("specimen", "landmark", "axis"))
    bw.save(fit(bw.population(sets, **SCALES, covariates="noise")), tmp_path / "fit.nc")
    stored = bw.load(tmp_path / "fit.nc").constant_data
    assert stored["noise"] == SCALES["noise"]
    assert stored["noise_"].values.tolist() == names["noise"]
    assert stored["length_width"].values.tolist() == names["length/width"]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_very_few_landmarks(count):
    model = bw.first_splitting(
        REFERENCE[:count], TARGET[:count], align="rigid" if count > 1 else "none"
    )
    assert_allclose(mean(fit(model, "laplace"), "end"), TARGET[:count], atol=0.2)


def test_coordinates_far_from_the_origin():
    near, far = (
        fit(
            bw.first_splitting(REFERENCE + shift, TARGET + shift, **SCALES, align="none"), "laplace"
        )
        for shift in (0, 5e6)
    )
    assert_allclose(mean(far, "end") - 5e6, mean(near, "end"), atol=1e-4)
    assert_allclose(sd(far, "end"), sd(near, "end"), rtol=2e-3)


def test_default_priors_are_kept_on_the_scales_that_are_left_out():
    pair = bw.shapes.squashed_ellipse(8)
    model = bw.first_splitting(*pair, noise=0.05, scale_priors=True)
    assert {"length_scale", "beta", "noise"} & {rv.name for rv in model.free_RVs} == {
        "length_scale",
        "beta",
    }
    kept, held = (bw.fit(each, "map") for each in (model, bw.first_splitting(*pair, noise=0.05)))
    np.testing.assert_allclose(kept.posterior["end"], held.posterior["end"], atol=1e-4)
    assert kept.posterior["beta"].item() == pytest.approx(held.constant_data["beta"].item())
    with pytest.raises(bw.InputError, match="scale_priors"):
        bw.linearised_langevin(*pair, scale_priors=True)


def test_prior_draws_from_a_flat_prior_ask_for_position_sd():
    model = bw.first_splitting(REFERENCE, TARGET)
    with pytest.raises(NotImplementedError, match="position_sd"):
        pm.sample_prior_predictive(2, model, compile_kwargs={"mode": "FAST_COMPILE"})
