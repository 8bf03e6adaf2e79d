import numpy as np
import pytest
import twin
from fits import SCALES, fit, mean, sd
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayeswarp as bw

ALIGNMENTS = ["none", "rigid", "similarity", "affine"]
few = settings(max_examples=8)
cases = {
    "seed": st.integers(0, 1000),
    "axes": st.sampled_from([2, 3]),
    "align": st.sampled_from(ALIGNMENTS),
}


@few
@given(**cases)
def test_swapping_the_sets_inverts_the_warp(seed, axes, align):
    reference, target = twin.shape_pair(seed, axes=axes)
    forward, backward = (
        fit(bw.first_splitting(*pair, align=align))
        for pair in ((reference, target), (target, reference))
    )
    points = twin.random_state(seed, 5, axes)[1]
    there = bw.transform(forward, points)[0, 0]
    assert_allclose(bw.transform(backward, there)[0, 0], points, atol=1e-4)
    assert_allclose(mean(forward, "start"), mean(backward, "end"), atol=1e-4)


@few
@given(**cases, unit=st.sampled_from([1e-4, 0.3, 2500.0]), estimated=st.booleans())
def test_units_rotation_and_shift_carry_through(seed, axes, align, unit, estimated):
    def move(points):
        return unit * (points @ twin.rotation(seed, axes) + 17.0)

    scaled = {
        name: SCALES[name] * unit**power for name, power in zip(SCALES, (1, -2, 1), strict=True)
    }
    pair = twin.shape_pair(seed, axes=axes)
    plain = fit(bw.first_splitting(*pair, align=align, **({} if estimated else SCALES)))
    moved = fit(bw.first_splitting(*map(move, pair), align=align, **({} if estimated else scaled)))
    assert_allclose(mean(moved, "end"), move(mean(plain, "end")), atol=1e-4 * unit)
    objectives = [result.posterior.attrs["objective"] for result in (plain, moved)]
    assert objectives[0] == pytest.approx(objectives[1], rel=2e-3)


@pytest.mark.parametrize("builder", [bw.multi_set, bw.population])
@pytest.mark.parametrize("align", ALIGNMENTS)
def test_averages_follow_the_data(builder, align):
    sets, turn = twin.shape_sets(1, 5, bend=0.1), twin.rotation(2)
    plain, moved = (
        fit(builder(data, align=align), "laplace") for data in (sets, 40 * sets @ turn - 300)
    )
    assert_allclose(mean(moved, "average"), 40 * mean(plain, "average") @ turn - 300, atol=0.01)
    spreads = [np.linalg.norm(sd(result, "average"), axis=1) for result in (plain, moved)]
    assert_allclose(spreads[1], 40 * spreads[0], rtol=0.02)


@pytest.mark.parametrize(
    ("align", "factor"), [("rigid", 1.0), ("similarity", 30.0), ("affine", 0.1)]
)
@pytest.mark.parametrize("builder", [bw.first_splitting, bw.second_splitting])
def test_alignment_is_undone(builder, align, factor):
    reference, target = twin.shape_pair(3, axes=3)
    motion = factor * twin.rotation(4, 3)
    plain, moved = (
        fit(builder(reference, other, **SCALES, align=align), "laplace", draws=20)
        for other in (target, target @ motion + 5)
    )
    assert_allclose(mean(moved, "start"), mean(plain, "start"), atol=1e-6)
    assert_allclose(mean(moved, "end"), mean(plain, "end") @ motion + 5, atol=1e-5 * factor)
    assert np.abs(mean(plain, "end") - target).max() < 3 * SCALES["noise"]


def test_the_alignments_uncertainty_reaches_distant_points():
    pair, far = twin.shape_pair(5), [[20.0, 0.0]]
    spreads = {
        align: float(
            bw.transform(
                fit(bw.first_splitting(*pair, **SCALES, align=align), "laplace"), far, unseen=False
            )
            .std("draw")
            .max()
        )
        for align in ("none", "rigid")
    }
    assert spreads["none"] < 1e-9
    assert spreads["rigid"] > 0.5


def test_mirrored_sets_are_named_and_reflected_only_on_request():
    sets = twin.shape_sets(7, 5, bend=0.05)
    sets[3] *= [-1, 1]
    with pytest.warns(bw.DataWarning, match="Mirror image: 4 "):
        bw.population(sets, **SCALES)
    result = fit(bw.first_splitting(sets[0], sets[3], **SCALES, reflect=True))
    assert np.linalg.det(mean(result, "frame_linear")[1]) == pytest.approx(-1)
    assert result.posterior.attrs["objective"] < 2
