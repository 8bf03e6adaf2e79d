import numpy as np
import pytest
from fits import linear, settings
from hypothesis import given
from hypothesis import strategies as st
from made_up import ARCH_SLIDERS, arches, labelled, uneven
from numpy.testing import assert_allclose
from real_data import beside, study

import bayeswarp as bw
from bayeswarp.base.settings import Settings
from bayeswarp.geometry.alignment import common_frames
from bayeswarp.geometry.curve_directions import backward_curves
from bayeswarp.geometry.landmarks import as_sets
from bayeswarp.preparation.anatomy import semilandmarks_of
from bayeswarp.preparation.prepared import Aligned
from bayeswarp.preparation.sample_faults import count_copies, doubt_size, shape_dimension

pytestmark = pytest.mark.filterwarnings("error::bayeswarp.DataWarning")
TURN = np.array([[0.6, 0.8], [-0.8, 0.6]])


def check(sets, **options):
    aligned = Aligned.of(as_sets(sets), Settings(align="similarity", **options), is_pair=False)
    count_copies(aligned, shape_dimension(aligned))
    doubt_size(aligned, shape_dimension(aligned))


def test_moved_and_rounded_copies_are_named_and_still_fit():
    sets = uneven(12)
    sets[[7, 9]], sets[4] = (sets[1] @ TURN + 5).round(5), sets[3]
    with pytest.warns(bw.DataWarning, match=r"copies: 2 = 8 = 10, 4 = 5\. "):
        assert linear(sets).posterior.sizes["specimen"] == 12


def test_a_crowd_of_triangles_has_no_copies():
    check(np.random.default_rng(0).normal([[0, 0], [1, 0], [0, 1]], 0.01, (1000, 3, 2)))


@pytest.mark.parametrize("power", [-1, 0, 1])
def test_size_is_doubted_after_any_procrustes_scaling(power):
    raw = uneven(20, scale=5)
    check(raw)
    shapes = common_frames(raw, "similarity", False).to_working(raw)
    shapes /= np.linalg.norm(shapes, axis=(1, 2), keepdims=True)
    shapes *= (shapes * shapes.mean(0)).sum((1, 2), keepdims=True) ** power
    with pytest.raises(bw.DataWarning, match=r"scaled to one size.*covariate Csize"):
        bw.population(labelled(shapes, Csize=np.arange(20.0)), formula="log(size)")


@pytest.mark.parametrize(("count", "align"), [(2, "similarity"), (3, "affine")])
def test_too_few_landmarks_for_any_shape(count, align):
    with pytest.raises(bw.InputError, match="no shape is left"):
        bw.population(uneven(10)[:, : 3 * count : 3], align=align)


def test_names_that_restart_are_doubted():
    animal = np.arange(32) // 2
    sets = np.random.default_rng(0).normal(uneven(16)[animal], 0.002)
    sets = labelled(sets, animal=animal, litter=animal // 4, pup=animal % 4, day=np.arange(32) % 2)
    bw.population(sets, individual="animal")
    with pytest.raises(bw.DataWarning, match="restart in each litter"):
        bw.population(sets.drop_vars("animal"), individual="pup")
    with pytest.raises(bw.DataWarning, match="restart in each group"):
        bw.population(sets[::2], individual="pup")


@given(seed=st.integers(0, 1000), with_ends=st.booleans(), count=st.integers(0, 4))
def test_backward_curves_are_found_in_any_pose(seed, with_ends, count):
    rng = np.random.default_rng(seed)
    sets = np.concatenate([arches(10, seed), rng.normal([1.2, -0.3], 0.02, (10, 1, 2))], 1)
    chosen, points = np.sort(rng.permutation(10)[:count]), slice(1 - with_ends, 8 + with_ends)
    sets[chosen, points] = sets[chosen, points][:, ::-1]
    sets[rng.integers(10), 3] = np.nan
    sets = sets @ np.linalg.qr(rng.normal(size=(10, 2, 2)))[0] * rng.uniform(1, 9, (10, 1, 1))
    found = [np.flatnonzero(own).tolist() for _, own in backward_curves(sets, [[*range(9)]])]
    assert found == ([chosen.tolist()] if count else [])


def test_a_backward_curve_is_named():
    sets = arches(8)
    sets[[2, 5], 1:8] = sets[[2, 5], 7:0:-1]
    with pytest.raises(bw.DataWarning, match=r"runs the other way.*through 2 and 8, in 3, 6\."):
        bw.population(sets, sliders=ARCH_SLIDERS)


def test_landmarks_that_no_set_has_leave_the_sliders_and_new_sets():
    whole = labelled(arches(12), kind=["a", "b"] * 6)
    sets = whole.copy()
    sets[:, [0, 4]] = np.nan
    with pytest.warns(bw.DataWarning, match="1, 5 are missing from every set"):
        result = linear(sets, formula="kind", sliders=ARCH_SLIDERS)
    assert ["".join(row) for row in settings(result)["sliders"]] == [
        "234",
        "346",
        "467",
        "678",
        "789",
    ]
    expected = bw.classify(result, np.delete(sets.values[:2], [0, 4], 1), "kind")
    for new in (sets[:2], whole.values[:2]):
        assert_allclose(bw.classify(result, new, "kind"), expected)


@pytest.mark.usefixtures("shared")
def test_published_studies():
    check(study("hummingbirds"), **beside("hummingbirds", "sliders"))
    turtles = study("turtle_skulls")
    curves = semilandmarks_of(turtles, beside("turtle_skulls")["sliders"], None)
    # On both sides of this one skull, a curve sets off towards its far end and crosses itself.
    found = backward_curves(turtles.values, [*curves.chains()])
    assert [turtles.specimen[own].item() for _, own in found] == ["Cycloderma_frenatum"] * 2
    with pytest.raises(bw.DataWarning, match=r"scaled to one size.*covariate CS"):
        check(study("pupfish"))
