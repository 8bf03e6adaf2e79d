"""Each law that is also written in NumPy, against the PyMC model's own."""

import numpy as np
import pymc as pm
import pytest
import twin
from fits import SCALES, fit, mean
from numpy.testing import assert_allclose
from scipy import stats

import bayeswarp as bw
from bayeswarp.base.progress import SILENT
from bayeswarp.base.settings import KERNEL_NAMES, NOISE_MODELS, Settings
from bayeswarp.dynamics.bending import Bending
from bayeswarp.dynamics.gibbs import GibbsLaw, gibbs_spectrum, symmetric_root
from bayeswarp.geometry.landmarks import as_pair
from bayeswarp.inference.density import Density
from bayeswarp.linear.small_deformation import bath_spectrum, split_spectrum
from bayeswarp.models.likelihood import error_of
from bayeswarp.models.splitting_mode import midpoint_at_mode
from bayeswarp.ops.backends.evaluator import Evaluator
from bayeswarp.preparation.prepared import Aligned, Prepared
from bayeswarp.results.stored import Stored
from bayeswarp.warps.points import unit_errors

PAIR = twin.shape_pair(count=6)
PRECISE = {"length_scale": 0.5, "beta": 25, "noise": 0.01}
GIBBS = {"length_scale": 0.9, "beta": 7.0, "nugget": 0.03}


def models_root(positions, kernel, **changes):
    """The matrix by which the model takes standard normals to momenta."""
    with pm.Model() as model:
        momenta = bw.models.gibbs_momenta("u", positions, **GIBBS | changes, kernel=kernel)
    convert = Evaluator([model["u"]], [], [momenta]).bind()
    return np.array([convert(np.outer(row, [1, 0]))[0][:, 0] for row in np.eye(len(positions))]).T


@pytest.mark.parametrize("kernel", KERNEL_NAMES)
def test_the_gibbs_law(kernel):
    root, law = models_root(PAIR[0], kernel), GibbsLaw(PAIR[0], GIBBS, kernel)
    assert_allclose(law.to_momenta, root, atol=1e-10)
    symmetric = symmetric_root(law.gram, GIBBS["beta"], GIBBS["nugget"])
    assert_allclose(symmetric @ symmetric, root @ root.T, atol=1e-10)
    values, vectors = np.linalg.eigh(law.gram)
    spectral = vectors * gibbs_spectrum(values, GIBBS) @ vectors.T
    assert_allclose(spectral, law.gram @ root @ root.T @ law.gram, atol=1e-10)


def test_the_bending_has_the_variance_that_the_model_would_give_a_new_landmark():
    point = np.array([[0.3, 1.9]])
    more = np.vstack([PAIR[0], point])
    # The root is triangular, so its last column is what the last landmark adds.
    added = (twin.gram(more, 0.9) @ models_root(more, "gaussian", nugget=0.0))[-1, -1] ** 2
    parts = {"flow": np.array([GIBBS["beta"] ** -0.5])}
    bending = Bending(PAIR[0][None], PAIR[0][None], np.array([0.9]), "gaussian", parts)
    assert bending.variance(point[None]).item() == pytest.approx(added, rel=1e-6)


@pytest.mark.parametrize(
    ("builder", "spectrum"),
    [(bw.first_splitting, gibbs_spectrum), (bw.second_splitting, split_spectrum)],
)
def test_scales_are_weighed_by_the_models_own_evidence_when_deformations_are_small(
    builder, spectrum
):
    pair = PAIR[0], PAIR[0] + 0.003 * (PAIR[1] - PAIR[0])

    def both(**changes):
        scales = {"length_scale": 0.8, "beta": 1e6, "noise": 3e-4, "align": "none"} | changes
        scales |= {"dissipation": 0.5} if spectrum is split_spectrum else {}
        density = Density(builder(*pair, **scales))
        hessian = density.hessian(density.start, SILENT).corner
        logp, gradient = density.logp_and_gradient(density.start)
        logp += gradient @ np.linalg.solve(hessian, gradient) / 2
        logp += pair[0].size * np.log(scales["noise"])  # the unit of the flat positions
        aligned = Aligned.of(as_pair(*pair), Settings(**scales), is_pair=True)
        ours = Prepared.of(aligned, spectrum).estimate.posterior().log_evidence
        return np.array([logp - np.linalg.slogdet(hessian)[1] / 2, ours])

    for change in ({"beta": 1e5}, {"noise": 1e-3}, {"length_scale": 1.4}):
        models, ours = both(**change) - both()
        assert abs(models) > 0.3 and ours == pytest.approx(models, abs=0.03)


def test_the_baths_spectrum_is_that_of_the_models_kicks():
    with pm.Model() as model:
        scales = {"length_scale": 0.9, "beta": 7.0, "dissipation": 0.4}
        momenta = bw.models.relaxed_momenta("kicks", 0 * PAIR[0], PAIR[0], **scales)
    values, vectors = np.linalg.eigh(matrix := twin.gram(PAIR[0], 0.9))
    (kicked,) = Evaluator([model["kicks"]], [], [momenta]).bind()(vectors[:, -2:])
    assert_allclose(((matrix @ kicked / 2) ** 2).sum(0), bath_spectrum(values[-2:], scales))


@pytest.mark.parametrize("name", NOISE_MODELS)
def test_new_marks_scatter_by_the_models_likelihood(name):
    settings = Settings(noise_model=name, degrees_of_freedom=3)
    stored = Stored.of(fit(bw.first_splitting(*PAIR, **vars(settings) | SCALES)))
    ours = unit_errors(stored, (4000, 2), np.random.default_rng(0))
    assert error_of(settings).name == name.replace("mixture", "student-t")  # its right matches
    theirs = bw.models.MarkingError.unit_errors(error_of(settings), 2)
    assert stats.ks_2samp(*(np.linalg.norm(each, axis=1) for each in (ours, theirs))).pvalue > 0.01


def ellipse_with_a_gap(count):
    pair = np.array(bw.shapes.squashed_ellipse(count))
    pair[1, 3] = np.nan
    return pair


@pytest.mark.parametrize(
    ("pair", "settings"),
    [
        (PAIR, SCALES),
        (twin.shape_pair(count=12, bend=0.9), {"length_scale": 0.8, "beta": 3, "noise": 0.01}),
        (ellipse_with_a_gap(16), PRECISE),
        pytest.param(ellipse_with_a_gap(40), PRECISE, marks=pytest.mark.validation),
        (bw.shapes.wrap(), {"length_scale": 0.5, "beta": 25, "noise": 0.07}),
        (twin.shape_pair(axes=3), SCALES | {"noise_model": "student-t"}),
    ],
)
def test_the_geodesic_to_linearise_about_is_the_one_that_map_finds(pair, settings):
    settings = settings | {"align": "none"}
    aligned = Aligned.of(as_pair(*pair), Settings(**settings), is_pair=True)
    state = midpoint_at_mode(Prepared.of(aligned, gibbs_spectrum)) * settings["length_scale"]
    result = fit(bw.first_splitting(*pair, **settings))
    end = twin.flow(*state, settings["length_scale"], time=0.5)[1]
    assert_allclose(end, mean(result, "end"), atol=0.05 * settings["noise"])
