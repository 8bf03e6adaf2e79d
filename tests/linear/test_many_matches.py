"""The closed forms behind the mixture's start: consensus, the low-rank limit and its scales."""

import numpy as np
import pytest
import twin
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from wrong_matches import made_up

from bayeswarp.geometry.alignment import pose_motions
from bayeswarp.linear.consensus import find_consensus
from bayeswarp.linear.low_rank import LowRank
from bayeswarp.linear.small_deformation import POSE_SD

SCALES = {"length_scale": 0.7, "beta": 30.0, "nugget": 0.02, "noise": 0.05}


@given(st.integers(0, 10**6), st.sampled_from([2, 3]), st.floats(0, 0.7))
def test_a_consensus_is_of_right_matches_under_any_affine_map(seed, axes, wrong):
    pair, is_right = made_up(100, wrong, seed, axes)
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(rng.normal(size=(axes, axes)))[0]
    pair[1] = pair[1] * rng.uniform(0.7, 1.4, axes) @ turn * 10 ** rng.uniform(-3, 3) + 1000
    found = find_consensus(pair)
    assert found.is_significant
    assert is_right[found.members].mean() > 0.9
    assert found.members[is_right].mean() > 0.6


@pytest.mark.parametrize("crowding", [0.0, 0.8, 0.999])
def test_wrong_matches_have_no_consensus_however_their_targets_crowd(crowding):
    pair = made_up(50, 1.0)[0]
    pair[1, :25] += crowding * (300 - pair[1, :25])
    assert not find_consensus(pair).is_significant


def dense_covariance(points, controls, variances, align, scales):
    across = twin.gram(points, scales["length_scale"], "gaussian", controls)
    prior = twin.gram(controls, scales["length_scale"]) + scales["nugget"] * np.eye(len(controls))
    field = across @ np.linalg.solve(scales["beta"] * prior, across.T)
    motions = POSE_SD * pose_motions(points, align, 1.0).reshape(-1, points.size)
    own = field + np.diag(variances * scales["noise"] ** 2)
    return np.kron(own, np.eye(points.shape[1])) + motions.T @ motions


@pytest.mark.parametrize("align", ["none", "rigid", "affine"])
def test_the_low_rank_limit_is_a_dense_gaussian_process(align):
    rng = np.random.default_rng(0)
    points, moves = rng.normal(size=(20, 3)), 0.1 * rng.normal(size=(20, 3))
    relative, weights = rng.uniform(0.5, 2, (2, 20))
    model = LowRank(
        np.array([points, points + moves]), relative, points[:7], "gaussian", align, 1.0
    )
    heights = []
    for scales in (SCALES, {name: 1.7 * value for name, value in SCALES.items()}):
        covariance = dense_covariance(points, points[:7], relative**2 / weights, align, scales)
        ours = model.best_scales([scales], {}, weights, 20)[0]
        heights.append(ours - multivariate_normal(cov=covariance).logpdf(moves.ravel()))
    assert_allclose(*heights)

    residuals, variances = model.predictions(scales, np.append(0, weights[1:]))
    gain = np.linalg.solve(covariance[3:, 3:], covariance[3:, :3]).T
    assert_allclose(residuals[0], moves[0] - gain @ moves[1:].ravel())
    left = np.trace(covariance[:3, :3] - gain @ covariance[3:, :3]) / 3
    assert_allclose(variances[0], left - (scales["noise"] * relative[0]) ** 2 / weights[0])
    if align != "rigid":  # which couples the axes, so that leaving one out is approximate
        for left_out, own in zip(
            model.predictions(scales, weights), (residuals, variances), strict=True
        ):
            assert_allclose(left_out[0], own[0])
