"""From several templates' proposals to one place and region, where the truth is known."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from bayeswarp.geometry.surfaces import Surface
from bayeswarp.studies import landmark_scatter
from bayeswarp.studies.consensus import Consensus, Proposal

COUNT = 12


def on_sphere(points):
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


VERTICES = on_sphere(np.random.default_rng(0).normal(size=(3000, 3)))
BALL = Surface(VERTICES, ConvexHull(VERTICES).simplices)
SITES = on_sphere(np.random.default_rng(1).normal(size=(COUNT, 3)))
ON = np.ones(COUNT, bool)


def marks_of(shapes, rng, sd=0.03):
    return on_sphere(SITES + sd * rng.normal(size=(shapes, COUNT, 3)))


def proposal(points, gap=0.002, turn=None):
    """A perfect match between two unit spheres leaves a template's marks where they are."""
    turn = np.eye(3) if turn is None else turn
    eyes = np.tile(np.eye(3), (COUNT, 1, 1))
    return Proposal(points @ turn, 1e-4 * eyes, eyes @ turn, SITES @ turn, np.full(COUNT, gap))


def residuals_of(marks):
    found = [
        Consensus(BALL, list(map(proposal, np.delete(marks, k, 0))), ON) for k in range(len(marks))
    ]
    return np.array([own.held_out_residuals(left) for own, left in zip(found, marks, strict=True)])


def distances(errors, covariance):
    return np.sqrt(np.einsum("...i,...ij,...j", errors, np.linalg.inv(covariance), errors))


def test_the_evidence_is_the_chain_of_scipys_multivariate_ts():
    rng = np.random.default_rng(0)
    seen, shape = rng.normal(size=(3, 3)), np.cov(rng.normal(size=(3, 9)))
    scales = np.outer(landmark_scatter._WORTH, [0.5, 2.0])
    found = landmark_scatter._log_evidence(
        (seen.T @ seen)[None], np.array([3]), shape[None, None], scales
    )
    expected = np.zeros(scales.shape)
    for place in np.ndindex(scales.shape):
        for k, row in enumerate(seen):
            freedom = landmark_scatter._WORTH[place[0]] + 2 + k
            matrix = (scales[place] * shape + seen[:k].T @ seen[:k]) / freedom
            expected[place] += stats.multivariate_t(None, matrix, freedom).logpdf(row)
    np.testing.assert_allclose(found[0, 0] - 4.5 * np.log(np.pi), expected)


@pytest.mark.parametrize("templates", [2, 5])
def test_regions_cover_new_shapes_whose_landmarks_scatter_unequally(templates):
    rng, covered = np.random.default_rng(templates), []
    for _ in range(12):
        marks = marks_of(templates + 50, rng, 0.03 * rng.lognormal(0, 0.4, (COUNT, 1)))
        found = Consensus(BALL, list(map(proposal, marks[:templates])), ON)
        regions = found.regions(residuals_of(marks[:templates]), 0.9, None)
        errors = BALL.nearest(marks[templates:]) - found.landmarks
        covered.append(distances(errors, regions.covariance) <= regions.radius)
    assert 0.85 < np.mean(covered) < 0.95


def test_a_landmark_that_scatters_is_listed_and_regions_lie_along_the_surface():
    sds = np.where(np.arange(COUNT) == 3, 0.1, 0.02)[:, None]
    marks = marks_of(6, np.random.default_rng(0), sds)
    found = Consensus(BALL, list(map(proposal, marks)), ON)
    regions = found.regions(residuals_of(marks), 0.9, None)
    assert regions.reasons.tolist() == ["wide region" * (k == 3) for k in range(COUNT)]
    across = np.einsum("li,lij,lj->l", found.landmarks, regions.covariance, found.landmarks)
    assert (across < 0.02 * np.trace(regions.covariance, axis1=1, axis2=2)).all()
    assert set(found.regions(residuals_of(marks), 0.9, 0.01).reasons) == {"wide region"}


@pytest.mark.parametrize("seed", range(3))
def test_regions_follow_a_mirrored_and_enlarged_target(seed):
    marks = marks_of(4, np.random.default_rng(seed))
    turn, residuals = -3 * Rotation.random(random_state=seed).as_matrix(), residuals_of(marks)
    plain = Consensus(BALL, list(map(proposal, marks)), ON)
    moved = Consensus(
        Surface(VERTICES @ turn, BALL.cells), [proposal(m, turn=turn) for m in marks], ON
    )
    np.testing.assert_allclose(moved.landmarks, plain.landmarks @ turn, atol=1e-9)
    before, after = (own.regions(residuals, 0.9, None) for own in (plain, moved))
    expected = turn.T @ before.covariance @ turn
    np.testing.assert_allclose(after.covariance, expected, atol=0.02 * expected.max())
    np.testing.assert_allclose(after.radius, before.radius, rtol=0.08)


def test_a_failed_match_or_a_slip_is_outvoted():
    marks = marks_of(5, np.random.default_rng(0))
    slipped = marks[3, [1, 0, *range(2, COUNT)]]
    found = Consensus(BALL, list(map(proposal, [*marks[:3], slipped, -marks[4]])), ON)
    assert found.is_sound.tolist() == [True] * 4 + [False]
    assert np.flatnonzero(~found.is_used[3]).tolist() == [0, 1]
    np.testing.assert_allclose(found.landmarks[2:], on_sphere(marks[:4, 2:].mean(0)), atol=0.005)


def test_of_two_matches_the_misfit_decides_or_else_they_are_said_to_disagree():
    marks = marks_of(2, np.random.default_rng(0))
    wrong = marks[1] @ Rotation.from_rotvec([0.4, 0, 0]).as_matrix()
    assert Consensus(BALL, [proposal(marks[0]), proposal(wrong, 0.05)], ON).is_sound.tolist() == [
        1,
        0,
    ]
    found = Consensus(BALL, [proposal(marks[0]), proposal(wrong)], ON)
    assert (
        found.regions(residuals_of(marks), 0.9, None).reasons == "templates disagree"
    ).mean() > 0.7


def test_landmarks_over_a_hole_or_inside_are_not_dragged_to_the_surface():
    marks = marks_of(4, np.random.default_rng(0), 0.01)
    residuals, marks[:, 1] = residuals_of(marks), 0.1 * marks[:, 1]
    holed = Surface(VERTICES, BALL.cells[(VERTICES[BALL.cells] @ SITES[0] < 0.98).all(1)])
    found = Consensus(holed, list(map(proposal, marks)), np.arange(COUNT) != 1)
    np.testing.assert_allclose(found.landmarks[:2], marks[:, :2].mean(0))
    assert found.regions(residuals, 0.9, 1.0).reasons[:2].tolist() == ["off the surface", ""]
