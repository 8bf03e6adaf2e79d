import numpy as np
import pytest
from fits import linear
from made_up import ARCH, ARCH_PAIRS, ARCH_PARTNERS, ARCH_SLIDERS, arches, labelled, uneven
from numpy.testing import assert_allclose
from real_data import within_regions
from twin import rotation

import bayeswarp as bw

SDS = 0.02, 0.008, 0.004  # symmetric, fluctuating, marking


def halves(count, seed=0, lean=0.0, repeats=1, sds=SDS):
    """White fields, split by a mirror in the y axis. `lean` moves landmark 3 alone."""
    rng = np.random.default_rng(seed)
    first, second = rng.normal(size=(2, count, 10, 2))
    shapes = ARCH + sds[0] * (first + first[:, ARCH_PARTNERS] * [-1, 1]) / 2
    shapes += sds[1] * (second - second[:, ARCH_PARTNERS] * [-1, 1]) / 2
    shapes[:, 2, 1] += lean
    marks = rng.normal(shapes.repeat(repeats, 0), sds[2])
    return labelled(marks @ rotation(seed), animal=np.arange(count).repeat(repeats))


def test_the_shares_are_those_that_made_the_data():
    sets = halves(150, lean=0.03, repeats=2)
    found = bw.asymmetry(linear(sets, pairs=ARCH_PAIRS, individual="animal", align="similarity"))
    # Of 16 directions of shape, half are symmetric. Pose takes a little of the lean.
    truth = np.array([8 * SDS[0] ** 2, 0.87 * 0.03**2 / 2, 8 * SDS[1] ** 2, 16 * SDS[2] ** 2])
    assert_allclose(found.table["share"], truth / truth.sum(), rtol=0.15)
    assert (found.table["low"] < found.table["share"]).all()
    assert found.table["r2"].sum() == pytest.approx(1)
    assert found.directional.table["sds"].idxmax() in ("3", "7")
    shape = found.symmetric[0].values
    lengths = np.linalg.norm(shape[:, None] - shape, axis=-1)
    assert_allclose(lengths, lengths[ARCH_PARTNERS][:, ARCH_PARTNERS], atol=2e-3)


def test_symmetric_outlines_show_no_directional_asymmetry():
    found = bw.asymmetry(linear(arches(20, shift=0.2), pairs=ARCH_PAIRS, sliders=ARCH_SLIDERS))
    assert not found.directional.found and "includes marking error" in found.verdict
    assert found.table.loc["marking error"].isna().all() and len(found.scores) == 20


def test_matching_sides_are_mirrored_and_compared_within_individuals():
    rng = np.random.default_rng(0)
    sets = rng.normal(uneven(30).repeat(2, 0), 0.002)
    sets[1::2, 5, 0] += 0.006  # a third of how much individuals differ there
    sets[1::2] *= [-1, 1]
    names = {"animal": np.repeat([f"n{i}" for i in range(30)], 2), "side": ["L", "R"] * 30}
    found = bw.asymmetry(linear(labelled(sets, **names)[1:], individual="animal", side="side"))
    assert found.directional.found and found.directional.table["sds"].idxmax() == "6"
    assert "leave out n0," in found.verdict and found.scores.index[0] == "n1"
    assert found.table["share"]["symmetric"] > 0.95


def test_a_missing_landmark_borrows_from_its_partner():
    sets = halves(12, sds=(0.03, 0.002, 0.002))
    hidden = np.eye(12, 10, dtype=bool) & (np.arange(10) < 4)
    gappy = sets.where(~hidden[..., None])
    alone, paired = (bw.impute(linear(gappy, **own)) for own in ({}, {"pairs": ARCH_PAIRS}))
    misses = [np.abs(own["landmarks"].values - sets.values).sum() for own in (alone, paired)]
    assert misses[1] < 0.6 * misses[0]
    assert (paired["missing"] == hidden).all()
    assert_allclose(paired["landmarks"].values[~hidden], sets.values[~hidden])


@pytest.mark.parametrize("repeats", [1, 2])
def test_regions_hold_hidden_marks_in_each_sets_own_frame(repeats):
    rng, sets = np.random.default_rng(1), halves(80, repeats=repeats)
    turns = np.array([rng.uniform(1, 9) * rotation(seed) for seed in range(len(sets))])
    sets = sets.copy(data=sets.values @ turns + rng.normal(0, 5, (len(sets), 1, 2)))
    hidden = rng.random(sets.shape[:2]).argsort(1) < 2
    design = {"individual": "animal"} if repeats > 1 else {}
    found = bw.impute(linear(sets.where(~hidden[..., None]), align="similarity", **design))
    assert 0.82 < within_regions(found, sets.values)[hidden].mean() < 0.97


def test_wrong_pairs_get_a_warning():
    with pytest.warns(bw.DataWarning, match="far from the mirror images"):
        bw.population(halves(8), pairs=ARCH_PAIRS[:-1])


def test_asymmetry_says_what_it_needs():
    with pytest.raises(bw.InputError, match="pairs="):
        bw.asymmetry(linear(halves(8)))
    with pytest.raises(bw.InputError, match="side= needs individual="):
        bw.population(halves(8), side="animal")


def test_a_mark_with_no_repeat_says_nothing_of_the_noise():
    sets = halves(40, repeats=2)
    hidden = np.random.default_rng(0).random(sets.shape[:2]).argsort(1) < 2
    result = linear(sets.where(~hidden[..., None]), individual="animal")
    assert bw.digitising_error(result)["repeat_error"].mean() == pytest.approx(SDS[2], rel=0.07)
