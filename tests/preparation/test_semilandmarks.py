import json

import numpy as np
import pytest
from fits import fit, linear, mean, sd, settings
from hypothesis import given
from hypothesis import strategies as st
from made_up import ARCH_SLIDERS, arches, labelled
from numpy.testing import assert_allclose
from twin import rotation

import bayeswarp as bw
from bayeswarp.geometry.alignment import common_frames
from bayeswarp.geometry.semilandmarks import Semilandmarks
from bayeswarp.preparation.sliding import first_guess

KINDS = np.repeat(["a", "b"], 10)
SPACED = labelled(np.concatenate([arches(10, 0, -0.15), arches(10, 1, 0.15)]), kind=KINDS)


@pytest.mark.parametrize("align", ["none", "similarity"])
def test_spacing_is_no_difference_and_a_bump_is(align):
    design = {"formula": "kind", "align": align}
    assert bw.contrast(linear(SPACED, **design), "kind").found
    slid = linear(SPACED, sliders=ARCH_SLIDERS, **design)
    assert not bw.contrast(slid, "kind").found and bw.anova(slid).p["kind"] > 0.05
    bumped = SPACED.copy()
    bumped[10:, 4, 1] += 0.05
    table = bw.contrast(linear(bumped, sliders=ARCH_SLIDERS, **design), "kind").table
    assert table["sds"].idxmax() == "5" and table["differs"]["5"]


def test_points_on_a_surface_slide_both_ways():
    rng, grid = np.random.default_rng(0), np.mgrid[-1:1:5j, -1:1:5j].reshape(2, -1).T
    is_inner = np.abs(grid).max(1) < 1
    moves = rng.normal(0, 0.03, (20, 25, 2)) + 0.08 * (KINDS == "b")[:, None, None]
    places = grid + moves * is_inner[:, None]
    heights = rng.normal(0.3, 0.01, (20, 1, 1)) * (places**2).sum(-1, keepdims=True)
    sets = labelled(rng.normal(np.dstack([places, heights]), 0.004), kind=KINDS)
    assert bw.contrast(linear(sets, formula="kind"), "kind").found
    slid = linear(sets, formula="kind", surface=np.flatnonzero(is_inner) + 1)
    assert not bw.contrast(slid, "kind").found


@given(seed=st.integers(0, 1000))
def test_a_first_guess_keeps_to_each_curve_however_the_set_is_turned(seed):
    sets, turn = arches(4, seed, noise=0), rotation(seed)
    semilandmarks = Semilandmarks(np.array(ARCH_SLIDERS) - 1, np.empty(0, int))

    def slid(marks):
        frames = common_frames(marks, "rigid", False)
        return first_guess(semilandmarks, marks, frames, "rigid", np.empty(0, int))[0]

    found = slid(sets)
    heights = sets[:, 4, 1] / np.sqrt(1 - sets[:, 4, 0] ** 2)
    assert_allclose(np.hypot(found[:, :9, 0], found[:, :9, 1] / heights[:, None]), 1, atol=0.02)
    assert_allclose(found[:, [0, 8, 9]], sets[:, [0, 8, 9]])
    assert_allclose(slid(sets @ turn + 3), found @ turn + 3, atol=1e-6)


def test_a_new_specimen_slides_before_it_is_classified():
    sets = labelled(arches(20), kind=KINDS)
    sets[10:, 3:6, 1] += 0.04
    new = arches(6, 5, shift=0.4)
    new[3:, 3:6, 1] += 0.04
    new[0, 2] = np.nan
    chances = bw.classify(linear(sets, formula="kind", sliders=ARCH_SLIDERS), new, "kind")
    assert chances.idxmax(axis=1).tolist() == list("aaabbb")


@pytest.mark.parametrize("builder", [bw.first_splitting, bw.second_splitting])
def test_a_pair_needs_no_warp_for_what_only_slid(builder):
    reference, target = arches(1, 0, -0.2, noise=0)[0], arches(1, 0, 0.2, noise=0)[0]
    scales = {"length_scale": 0.6, "beta": 30.0, "noise": 0.01}

    def moved(**sliding):
        result = fit(builder(reference, target, **scales, **sliding), "laplace")
        return np.abs(mean(result, "end") - mean(result, "start")).max(), result

    distance, result = moved(sliders=ARCH_SLIDERS)
    assert distance < 0.2 * moved()[0]
    assert_allclose(mean(result, "fitted_marks"), [reference, target], atol=0.02)
    assert sd(result, "end")[4, 0] > 2 * sd(result, "end")[4, 1]


def test_curves_from_tps_files_bring_their_sliders(tmp_path):
    def block(name, shape):
        rows = [f"{x} {y}" for x, y in shape]
        lines = ["LM=1", rows[-1], "CURVES=1", f"POINTS={len(rows) - 1}", *rows[:-1], f"ID={name}"]
        return "\n".join(lines) + "\n"

    shapes = [*(arches(5) + 2), arches(1, points=14)[0] + 2]
    (path := tmp_path / "arches.tps").write_text("".join(map(block, "abcdef", shapes)))
    with pytest.warns(bw.DataWarning, match="resampled"):
        sets = bw.read_landmarks(path, curves=True)
    names = sets.landmark.values.tolist()
    expected = [names[first : first + 3] for first in range(1, len(names) - 2)]
    assert settings(linear(sets))["sliders"] == expected
    assert "sliders" not in settings(linear(sets, sliders=()))


def test_a_curve_slides_up_to_the_landmarks_at_its_ends(tmp_path):
    lines = []
    for shape in arches(5) + 2:
        rows = [f"{x} {y}" for x, y in shape]
        lines += ["LM=3", rows[-1], rows[0], rows[-2], f"POINTS={len(rows) - 1}", *rows[:-1]]
    (path := tmp_path / "arches.tps").write_text("\n".join(lines))
    sliders = settings(linear(bw.read_landmarks(path, curve_points=4)))["sliders"]
    assert sliders == [["2", "curve1_2", "curve1_3"], ["curve1_2", "curve1_3", "3"]]


def test_semilandmarks_that_are_left_fixed_get_a_warning(recwarn):
    numbers = np.arange(SPACED.shape[1]) + 1
    sets = SPACED.assign_coords(landmark=numbers, semilandmark=("landmark", numbers == 3))
    bw.population(sets, sliders=())
    assert not any("semilandmarks" in str(own.message) for own in recwarn)
    with pytest.warns(bw.DataWarning, match="call 3 semilandmarks.*sliders= or surface="):
        bw.population(sets)


def test_a_table_of_sliders_is_read_by_its_headings(tmp_path):
    (path := tmp_path / "sliders.csv").write_text("Slide,before,after\n2,1,3\n")
    assert settings(linear(SPACED, sliders=path))["sliders"] == [["1", "2", "3"]]


def test_every_point_of_a_closed_slicer_curve_slides(tmp_path):
    for number, shape in enumerate(bw.shapes.noisy_family(5, 8, variation=0.02)):
        points = [
            {"label": f"p{i}", "position": [*own, 0.2 * own[0] ** 2]} for i, own in enumerate(shape)
        ]
        markup = {"type": "ClosedCurve", "coordinateSystem": "LPS", "controlPoints": points}
        (tmp_path / f"{number}.mrk.json").write_text(json.dumps({"markups": [markup]}))
    sliders = settings(linear(bw.read_landmarks(tmp_path, curves=True)))["sliders"]
    assert len(sliders) == 8 and ["p7", "p0", "p1"] in sliders


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        ({"sliders": [(0, 1, 2)]}, "Slider 1: there is no landmark '0'"),
        ({"sliders": [(1, 2)]}, "three landmarks"),
        ({"sliders": [(1, 2, 2)]}, "stand twice"),
        ({"sliders": [(1, 2, 3), (4, 2, 3)]}, "more than once"),
        ({"surface": [2]}, "needs 3D"),
        ({"pairs": [(1, "nose")]}, "Pair 1: there is no landmark 'nose'"),
        ({"pairs": [(2, 8)], "sliders": [(1, 2, 3)]}, "as their mirror partners"),
        ({"links": [(1, 99)]}, "Link 1: there is no landmark '99'"),
    ],
)
def test_anatomy_that_names_the_wrong_landmarks_is_refused(design, cause):
    with pytest.raises(bw.InputError, match=cause):
        bw.population(SPACED, **design)
