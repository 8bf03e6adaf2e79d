"""Whatever coordinates NUTS works in, the density stays the model's own."""

import numpy as np
import pytest
import twin
import xarray as xr
from fits import PAPER

import bayeswarp as bw
from bayeswarp.base.fit_options import Options
from bayeswarp.base.progress import SILENT
from bayeswarp.inference.density import Density
from bayeswarp.inference.laplace import mode_with_steps_for_draws
from bayeswarp.inference.sampling import coordinates
from bayeswarp.preparation.hints import hints_of

PRECISE = PAPER | {"noise": 0.004, "nugget": 0.01, "length_scale": 1.5}
SETS = twin.small_population(0, 4, twin.shape_pair(count=5)[0], beta=100)
LONG = pytest.mark.validation


def gappy_pair_with_priors():
    reference, target = map(np.array, twin.shape_pair(count=7))
    target[2] = np.nan
    return bw.first_splitting(reference, target, align="similarity", scale_priors=True)


def labelled(**coords):
    coords = {name: ("specimen", values) for name, values in coords.items()}
    return xr.DataArray(SETS, coords, ("specimen", "landmark", "axis"))


def series():
    sets = labelled(age=[0, 1, 0, 1], rat=[1, 1, 2, 2])
    spread = {"individual_offset": 0.3, "individual_drift": 0.3}
    return bw.langevin_series(sets, "age", "rat", **PRECISE, **spread, dissipation=2.0, segments=2)


def whitened_for(model):
    density, rng = Density(model, hints_of(model).held), np.random.default_rng(0)
    mode = mode_with_steps_for_draws(density, Options(progressbar=False), rng)
    return coordinates.whitened_about(mode, rng, SILENT)


@pytest.mark.parametrize(
    "build",
    [
        gappy_pair_with_priors,
        series,
        pytest.param(lambda: bw.langevin(*SETS[:2], **PRECISE, dissipation=2.0), marks=LONG),
        pytest.param(lambda: bw.second_splitting(*SETS[:2], scale_priors=True), marks=LONG),
        pytest.param(lambda: bw.multi_set(SETS, **PRECISE, dissipation=0.5), marks=LONG),
        pytest.param(
            lambda: bw.population(
                labelled(fish=[1, 1, 2, 3]), individual="fish", scale_priors=True
            ),
            marks=LONG,
        ),
    ],
    ids=["pair with priors", "series", "langevin", "second splitting", "multi_set", "population"],
)
def test_the_sampled_density_is_the_models_times_the_jacobian(build, monkeypatch):
    monkeypatch.setattr(coordinates, "_WORTH_MENDING", 0)
    monkeypatch.setattr(coordinates, "_LEAST_GAIN", 0)
    monkeypatch.setattr(
        coordinates, "misfit", lambda whitened, _: 1 / (1 + len(whitened.linear.picked))
    )
    whitened = whitened_for(build())
    steps, offsets = 1e-4 * np.eye(len(whitened.centre)), []
    assert len(whitened.linear.picked)
    for shift in np.random.default_rng(1).normal(size=(3, len(steps))):
        jacobian = whitened.points(shift + steps) - whitened.points(shift - steps)
        own = whitened.density.logp(whitened.points(shift[None]))[0]
        logp, gradient = whitened.logp_and_gradient(shift)
        offsets.append(logp - own - np.linalg.slogdet(jacobian)[1])
        ahead, behind = (whitened.logp_and_gradient(shift + s * steps.sum(0))[0] for s in (1, -1))
        assert (ahead - behind) / 2e-4 == pytest.approx(gradient.sum(), rel=1e-3, abs=1e-3)
    assert np.ptp(offsets) < 1e-4
    bend = whitened.points(np.array([shift, -shift, 0 * shift])).T @ [1, 1, -2]
    assert np.abs(bend).max() > 1e-3


def test_precise_marks_get_a_shear_that_brings_the_posterior_far_nearer_to_normal(monkeypatch):
    circle = bw.shapes.circle(12)
    model = bw.first_splitting(circle, circle * [1.1, 0.9], **PRECISE)
    sheared = whitened_for(model)
    monkeypatch.setattr(coordinates, "_WORTH_MENDING", np.inf)
    monkeypatch.setattr(coordinates, "_SMALL", 0)
    assert whitened_for(model).misfit > 5 * sheared.misfit


def test_a_gentle_posterior_gets_none():
    model = bw.first_splitting(*twin.shape_pair(bend=0.1), **PAPER)
    assert not len(whitened_for(model).linear.picked)
