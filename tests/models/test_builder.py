"""Models and marking errors of a user's own."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
import twin
from fits import SCALES, fit, mean, sd, settings
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import bayeswarp as bw
from bayeswarp.models import Builder, MarkingError, Settings

PAIR = twin.shape_pair(count=6)
POINTS = np.random.default_rng(0).uniform(-1, 1, (7, 2))


def turned(points, angle):
    return points @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]] + angle


@cache
def tree(align="rigid"):
    """Set 1 is the root; sets 2 and 3 branch from an unseen shape; set 4 follows set 3."""
    sets = twin.small_population(0, 4, PAIR[0], beta=60, noise=0.01)
    if align != "none":
        sets = [turned(points, index) for index, points in enumerate(sets)]
    build = Builder.for_sets(sets, Settings(length_scale=0.8, beta=60, noise=0.02, align=align))
    build.model.add_coord("branch", ["left", "right"])
    with build.model:
        root = build.root()
        fork = build.flow("stem", root, build.gibbs_momenta("u_stem", root))
        tips = build.flow("tips", fork, build.gibbs_momenta("u_tips", fork, "branch"), "branch")
        last = build.flow("twig", tips[1], build.gibbs_momenta("u_twig", tips[1]))
        build.observe([root, tips, last])
    return fit(build.finish(), "laplace", draws=40)


@pytest.mark.parametrize("ends", [(0, 3), (3, 0), (1, 3), (2, 3), (1, 1)])
def test_a_warp_between_any_two_sets_of_a_tree_takes_one_to_the_other(ends):
    result = tree().isel(draw=[7])
    first, second = (mean(result, "fitted")[end] for end in ends)
    assert_allclose(bw.transform(result, first, specimen=ends)[0, 0], second, atol=1e-6)
    assert_allclose(bw.transform(result, second, True, specimen=ends)[0, 0], first, atol=1e-6)
    paths = bw.warp_paths(result, specimen=ends, times=[1.0])
    assert_allclose(paths[0, 0, 0], second, atol=1e-6)


def test_a_chains_warp_is_its_flows_one_after_another():
    result = tree("none").isel(draw=[3])
    both = np.vstack([mean(result, "template"), POINTS])
    for momenta in (mean(result, "stem"), mean(result, "tips")[1], mean(result, "twig")):
        both = twin.flow(np.vstack([momenta, 0 * POINTS]), both, 0.8)[1]
    moved = bw.transform(result, POINTS, specimen=3, unseen=False)
    assert_allclose(moved[0, 0], both[6:], atol=2e-3)


def test_a_tree_is_saved_and_plotted(tmp_path):
    bw.save(tree(), tmp_path / "fit.nc")
    loaded = bw.load(tmp_path / "fit.nc")
    assert_allclose(*(bw.transform(each, POINTS, specimen=(1, 3)) for each in (tree(), loaded)))
    ax = bw.plot.warps(loaded, specimen=(1, 3), ax=Figure().add_subplot())
    assert {"set 2, aligned", "set 4"} <= {text.get_text() for text in ax.get_legend().texts}
    with pytest.raises(bw.InputError, match="cut down"):
        bw.transform(loaded.isel(specimen=[1, 2]), POINTS, specimen=0)


def test_the_first_splitting_written_by_a_user_has_the_same_mode():
    """The energy is conserved, so it does not matter where on the path the prior is put."""
    exact = SCALES | {"nugget": 0, "align": "none"}
    build = Builder.for_pair(*PAIR, Settings(**exact))
    with build.model:
        before = build.root()
        build.observe([before, build.flow("growth", before, build.gibbs_momenta("u", before))])
    own, ours = fit(build.finish()), fit(bw.first_splitting(*PAIR, **exact))
    assert_allclose(bw.transform(own, POINTS), bw.transform(ours, POINTS), atol=1e-3)


def test_misuse_of_the_builder_is_named():
    build = Builder.for_sets([*PAIR, PAIR[0]], Settings(**SCALES))
    with build.model:
        root = build.root()
        many = build.gibbs_momenta("u", root, "specimen")
        with pytest.raises(bw.InputError, match="give dim="):
            build.flow("legs", root, many)
        with pytest.raises(bw.InputError, match="no labels for 'stage'"):
            build.gibbs_momenta("v", root, "stage")
        with pytest.raises(bw.InputError, match="each of the 3 sets, not 2"):
            build.observe([root, root])
        with pytest.raises(bw.InputError, match="observes nothing"):
            build.finish()


class Smeared(MarkingError):
    def observe(self, name, positions, noise, **options):
        return pm.Normal(name, positions, noise * np.array([1, 4]), **options)


def test_a_marking_error_is_one_class(tmp_path):
    scales = {"length_scale": 0.8, "beta": 1.0, "noise": 0.005, "align": "none"}
    model = bw.first_splitting(*PAIR, **scales, noise_model=Smeared())
    with pytest.warns(bw.FitWarning, match="favours overfitting"):
        result = bw.fit(model, log_likelihood=True, random_seed=1, progressbar=False)
    expected = stats.norm.logpdf(PAIR, result.posterior["fitted"], [0.005, 0.02])
    assert_allclose(result.log_likelihood["marked"], expected, atol=1e-8)
    assert_allclose(sd(result, "end").mean(0), [0.005, 0.02], rtol=0.1)

    stiff = bw.first_splitting(PAIR[0], PAIR[0], **scales | {"beta": 1e8}, noise_model=Smeared())
    bw.save(fit(stiff, "laplace"), tmp_path / "fit.nc")
    marks = bw.transform(bw.load(tmp_path / "fit.nc"), PAIR[0], noise=True, random_seed=0)
    spread = marks.std(("chain", "draw")).mean("point")
    assert_allclose(spread, np.sqrt(2) * np.array([0.005, 0.02]), rtol=0.05)
    with pytest.raises(bw.InputError, match="differ in noise_model"):
        bw.compare(result, fit(bw.first_splitting(*PAIR, **scales)))


def test_the_closed_forms_do_not_pass_for_a_users_error():
    model = bw.population(bw.shapes.noisy_family(6, random_seed=0), noise_model=Smeared())
    with pytest.raises(bw.InputError, match="Gaussian or Student-t"):
        bw.fit(model, "linear")
    assert settings(fit(model, "laplace", draws=10))["covariance"] == "integrated"
    with pytest.raises(bw.InputError, match="Unknown noise_model"):
        bw.first_splitting(*PAIR, noise_model=Smeared)
