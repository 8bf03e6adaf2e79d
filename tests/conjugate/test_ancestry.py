"""Against dense algebra, on a tree with fossil tips and several specimens of some species."""

from itertools import product

import numpy as np
import pytest
from fits import linear
from made_up import FOSSILS, evolved, labelled
from numpy.testing import assert_allclose
from scipy.linalg import null_space

import bayeswarp as bw
from bayeswarp.conjugate.ancestry import Ancestry
from bayeswarp.conjugate.inherited_modes import InheritedModes
from bayeswarp.io.trees import read_tree
from bayeswarp.studies.study import Study

SPECIES = list("aabcddeeff")
TREE = read_tree(FOSSILS)
TIPS = [TREE.names.index(name) for name in SPECIES]
HISTORY = TREE.lineages * TREE.lengths @ TREE.lineages.T
HISTORY /= HISTORY.diagonal()[TIPS].mean()
ONES = np.ones((len(TIPS), 1))


@pytest.fixture(scope="module")
def result():
    shapes = evolved(0.1).values[: len(SPECIES)]
    shapes[:, 2, 0] += 0.05 * np.array([2, 2, 1.5, -1, -1.5, -1.5, 0, 0, -0.5, -0.5])
    return linear(labelled(shapes, taxon=SPECIES), tree=FOSSILS, species="taxon")


@pytest.fixture(scope="module")
def modes(result):
    sample = Study.of(result).sample
    return InheritedModes.of(sample, sample.shapes)


def correlation(shares):
    related = shares[0] * HISTORY[np.ix_(TIPS, TIPS)] + shares[1] * np.equal.outer(TIPS, TIPS)
    return related + (1 - shares.sum()) * np.eye(len(TIPS))


def kriged(shares, design, at_nodes):
    """The weights and the variances of universal kriging, from its bordered equations."""
    system = np.block([[correlation(shares), design], [design.T, 0 * design.T @ design]])
    sides = np.vstack([shares[0] * HISTORY[TIPS], at_nodes.T])
    solution = np.linalg.solve(system, sides)
    return solution[: len(TIPS)].T, shares[0] * HISTORY.diagonal() - (solution * sides).sum(0)


def test_the_sampler_agrees_with_quadrature_over_the_directions_of_two_modes(modes):
    own = modes.shares[: -len(modes.rest.chances)]
    prior = own.sum(1) * np.sqrt(1 - own.sum(1))
    prior /= prior.sum()
    assert_allclose(prior @ own, 1 / 3, atol=0.01)  # as in Dirichlet(½, ½, ½)
    assert_allclose(prior @ own**2, 1 / 5, atol=0.01)
    prior = np.r_[prior, modes.rest.chances] / 2

    # A mode's filter is at right angles to the other's loading, so its angle is uniform too.
    contrasts, angles = null_space(ONES.T), np.linspace(0, np.pi, 720, endpoint=False)
    values, freedom = contrasts.T @ modes.scores @ [np.cos(angles), np.sin(angles)], len(TIPS) - 1
    among = np.array([contrasts.T @ correlation(own) @ contrasts for own in modes.shares])
    squares = (values * np.linalg.solve(among, values)).sum(1)
    evidence = squares ** (-freedom / 2) / np.sqrt(np.linalg.det(among))[:, None]
    sines = np.abs(np.sin(angles[:, None] - angles))
    if_together = prior[:, None] * evidence * (evidence @ sines**freedom)
    if_apart = prior[:, None] * evidence * (prior @ evidence @ sines**freedom)
    expected = (if_together + if_apart) / (if_together + if_apart).sum()

    draws = modes.draws(10_000, np.random.default_rng(0))
    assert_allclose(draws.filters @ draws.loadings - np.eye(2), 0, atol=1e-8)
    assert (np.ptp(draws.clusters, 1) == 0).mean() == pytest.approx(
        if_together.sum() / (if_together + if_apart).sum(), abs=0.03
    )
    found = modes.shares[draws.places].mean((0, 1))
    assert_allclose(found, expected.sum(1) @ modes.shares, atol=0.015)
    assert (draws.filters[..., 0] ** 2 / (draws.filters**2).sum(-1)).mean() == pytest.approx(
        expected.sum(0) @ np.cos(angles) ** 2, abs=0.02
    )
    # Given its direction and its shares, a mode's variance has the usual χ² posterior.
    own = (draws.filters @ modes.scores.T @ contrasts)[..., None]
    misfits = (own.mT @ np.linalg.solve(among[draws.places], own))[..., 0, 0]
    assert (misfits / modes.variances[draws.places]).mean() == pytest.approx(freedom, rel=0.02)


def test_ancestors_mix_the_universal_kriging_of_each_draw(modes):
    ancestry = Ancestry.drawn(modes, 8, np.random.default_rng(0))
    draws, shapes = modes.draws(8, np.random.default_rng(0)), modes.deviations.reshape(10, -1)
    sample, design, root = modes.sample, np.c_[ONES, modes.scores], np.ones((len(HISTORY), 1))
    whitening = sample.centre.whitened(np.eye(16).reshape(16, 8, 2))
    free = null_space(np.vstack([sample.motion_rows, modes.axes]))
    centre = free @ np.linalg.inv(free.T @ whitening @ whitening.T @ free) @ free.T
    means, covariances = [], []
    for (_, places, filters, loadings), pick in product(zip(*draws, strict=True), ancestry.picks):
        own = [kriged(modes.shares[place], ONES, root) for place in places]
        values = [mixes @ modes.scores @ m for (mixes, _), m in zip(own, filters, strict=True)]
        spreads = modes.variances[places] * np.transpose([variances for _, variances in own])
        at_nodes = np.c_[root, np.transpose(values) @ loadings.T]
        mixes, variances = kriged(modes.rest.nodes[pick], design, at_nodes)
        precision = np.linalg.inv(correlation(modes.rest.nodes[pick]))
        errors = np.linalg.inv(design.T @ precision @ design)
        coefficients = errors @ design.T @ precision @ shapes
        residuals, fields = shapes - design @ coefficients, loadings.T @ coefficients[1:]
        rest = sample.weight * centre + residuals.T @ precision @ residuals
        rest /= sample.weight + 9 + 2 - 2
        variances += spreads @ (loadings.T @ errors[1:, 1:] @ loadings).diagonal()
        means.append(mixes @ shapes)
        covariances.append(variances[:, None, None] * rest + fields.T * spreads[:, None] @ fields)
    squares = np.mean(covariances + np.einsum("dni,dnj->dnij", means, means), 0)
    found = sum(
        probability * (covariance + mean[..., None] * mean[..., None, :])
        for probability, mean, covariance in ancestry.moments()
    )
    assert_allclose(ancestry.mixes @ shapes, np.mean(means, 0), atol=1e-9)
    assert_allclose(found, np.einsum("nlilj->nlij", squares.reshape(-1, 8, 2, 8, 2)), atol=1e-10)


def test_one_ancestor_is_named_by_its_tips(result):
    every, one = bw.ancestors(result), bw.ancestors(result, ["d", "f"])
    assert one.node.item() == "c + e" and one.equals(every.sel(node=["c + e"]))
    with pytest.raises(bw.InputError, match="no tip zebra"):
        bw.ancestors(result, ["a", "zebra"])
