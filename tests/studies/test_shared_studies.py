"""Population studies on the third-party data."""

import numpy as np
import pytest
import xarray as xr
from fits import fit, mean, sd, settings
from scipy.stats import median_abs_deviation

import bayeswarp as bw
from bayeswarp.geometry.alignment import aligned_to

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.errors.DataWarning")


@pytest.fixture(scope="module")
def samples(shared):
    apes = bw.read_landmarks(shared / "data/apes_2d/apes.csv")
    return {
        "wings": bw.read_landmarks(shared / "data/fly_wings/wings.csv"),
        "gorillas": apes[apes.group.isin(["gorf", "gorm"])],
    }


def test_the_averages_sd_is_the_procrustes_standard_error(samples):
    wings = samples["wings"]
    fits = {n: fit(bw.population(wings[:n], align="similarity"), "laplace") for n in (14, 56, 58)}
    spreads = {n: np.linalg.norm(sd(result, "average"), axis=1) for n, result in fits.items()}
    superimposed = aligned_to(mean(fits[58], "average"), wings.values, "similarity")
    ratios = spreads[58] / np.sqrt(superimposed.var(0, ddof=1).sum(1) / 58)
    assert ratios.min() > 1 / 1.5 and ratios.max() < 1.5
    assert spreads[56].mean() / spreads[14].mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(
    ("shuffles", "most_found"), [(1, 0), pytest.param(10, 1, marks=pytest.mark.validation)]
)
def test_gorillas_differ_by_sex_but_not_by_shuffled_labels(samples, shuffles, most_found):
    def found(labels):
        data = samples["gorillas"].assign_coords(sex=("specimen", labels))
        model = bw.population(data, covariates="sex", align="similarity")
        return bw.contrast(fit(model, "laplace", draws=400), "sex").found

    labels, rng = samples["gorillas"].group.values, np.random.default_rng(0)
    assert found(labels)
    assert sum(found(rng.permutation(labels)) for _ in range(shuffles)) <= most_found


@pytest.mark.parametrize(
    "method", ["linear", pytest.param("laplace", marks=pytest.mark.validation)]
)
def test_papionin_skulls_with_sex(shared, method):
    skulls = bw.read_landmarks(shared / "data/papionin_skulls/skulls.txt")
    result = fit(bw.population(skulls, covariates="Sex", align="similarity"), method, draws=200)
    assert result.posterior["average"].shape == (1, 200, 31, 3)
    assert bw.contrast(result, "Sex").found


def test_brain_fiducials_error_and_outliers(shared):
    marks = bw.read_landmarks(shared / "data/brain_fiducials")
    raters = [name.split("_")[2] for name in marks.specimen.values]
    marks = marks.assign_coords(brain=("specimen", ["Colin27"] * 32), rater=("specimen", raters))
    options = {"individual": "brain", "rater": "rater", "noise_model": "student-t", "align": "none"}
    result = fit(bw.population(marks, **options), "laplace", draws=200)

    robust = np.sqrt((median_abs_deviation(marks, axis=0, scale="normal") ** 2).mean(1))
    ratios = bw.digitising_error(result)["total_error"].values / robust
    assert 0.8 < np.median(ratios) < 1.25
    assert ratios.min() > 0.5 and ratios.max() < 2
    distances = np.linalg.norm(marks - marks.median("specimen"), axis=-1)
    gross = {
        (marks.specimen.values[s], marks.landmark.values[n]) for s, n in np.argwhere(distances > 10)
    }
    named = {(entry["specimen"], entry["landmark"]) for entry in settings(result)["suspects"]}
    assert gross and gross <= named
    away = xr.DataArray(distances, [marks.specimen, marks.landmark])
    assert min(float(away.loc[place]) for place in named) > 2
