"""Landmarks placed on real bones in random poses, against the median of 20 marks by five raters.

The first five bones are the templates. Name a folder in KEEP_MATCHES to reuse the 180 matches while
working on what follows them, and empty it when `shape_match` changes.
"""

import os
from functools import cache
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
from fits import falls_short
from real_surfaces import bones, posed

import bayeswarp as bw
from bayeswarp.geometry.alignment import pair_frames

pytestmark = [pytest.mark.validation, pytest.mark.filterwarnings("ignore::UserWarning")]
FIVE = tuple(range(5))
BONES = ["femurs", "pelves"]


@cache
def study(kind):
    if kind == "leaves":
        return bw.shapes.leaves(19)
    rng = np.random.default_rng(0)
    shapes, marks = zip(*(posed(*bone, rng) for bone in bones(kind)), strict=True)
    return shapes, np.array(marks)


@pytest.fixture(scope="module")
def place(shared, tmp_path_factory):
    folder = Path(os.environ.get("KEEP_MATCHES") or tmp_path_factory.mktemp("matches"))

    @cache
    def placed_from(kind, templates):
        shapes, marks = study(kind)
        placed = bw.place_landmarks(
            [shapes[index] for index in templates],
            marks[list(templates)],
            list(shapes[5:]),
            reflect=kind == "femurs",
            out=folder / kind,
        )
        errors = placed["landmarks"].values - marks[5:]
        squares = np.einsum("sli,slij,slj->sl", errors, np.linalg.inv(placed["covariance"]), errors)
        return placed.assign(
            error=(placed["radius"].dims, np.linalg.norm(errors, axis=-1)),
            covered=squares <= placed["radius"] ** 2,
        )

    with pytest.MonkeyPatch.context() as patch:  # nobody looks at the reports
        patch.setattr("bayeswarp.batch.placement_folder.PlacementFolder.write", lambda *_: None)
        patch.setattr("bayeswarp.studies.placed._SURFACE_POINTS", 10)
        yield placed_from


def figures(place, kind, count):
    """The mean error and coverage, over every choice of several of the five, or for the first."""
    choices = combinations(FIVE, count) if count > 1 else [(0,)]
    runs = [place(kind, chosen) for chosen in choices]
    error, covered, reach = (
        np.array([run[name].values.mean() for run in runs])
        for name in ("error", "covered", "reach")
    )
    print(
        f"\n{kind}, {count} templates: mean error {error.mean():.3g}, reach {reach.mean():.3g}, "
        f"90% regions cover {covered.mean():.1%} ({covered.min():.0%} to {covered.max():.0%})"
    )
    return error.mean(), covered.mean()


@pytest.mark.parametrize(("kind", "most"), [("femurs", 2.3), ("pelves", 3.3)])
def test_five_templates_place_landmarks_as_well_as_a_person(place, kind, most):
    assert figures(place, kind, 5)[0] <= most


@pytest.mark.parametrize("kind", BONES)
def test_good_targets_raise_no_doubt(place, kind):
    placed = place(kind, FIVE)
    print(f"\n{kind}: {int((~placed['used']).sum())} of {placed['used'].size} matches left out")
    assert (placed["status"] == "done").all()


@pytest.mark.parametrize(
    ("kind", "count"),
    [
        *product(BONES, (2, 3, 5)),
        *product(["leaves"], (3, 5)),
        pytest.param("leaves", 2, marks=falls_short("they cover 84%")),
    ],
)
def test_regions_cover(place, kind, count):
    assert 0.85 <= figures(place, kind, count)[1] <= 0.95


def test_regions_from_two_leaves_nearly_cover(place):
    assert figures(place, "leaves", 2)[1] >= 0.8


@pytest.mark.parametrize("kind", [*BONES, "leaves"])
def test_one_templates_regions_are_too_small_as_it_says(place, kind):
    assert figures(place, kind, 1)[1] < 0.85
    assert not place(kind, (0,))["has_scatter"].any()


def drift_error(template, target, rigidity, width):
    """Of coherent point drift, given a head start: the similarity between the true landmarks."""
    cpd = pytest.importorskip("rustcpd", reason="the rival needs rustcpd")
    (source, own), (mesh, marks) = template, target
    frames = pair_frames(np.array([own, marks]), "similarity", True)
    size = np.sqrt(source.vertices.var(0).sum())
    moving, fixed = frames.to_working(np.array([each.even_points(600) for each in (source, mesh)]))
    found = cpd.register_deformable(
        fixed / size,
        moving / size,
        alpha=rigidity,
        beta=width,
        sigma2=0.1**2,
        low_rank=300,
        low_rank_method="pivoted_cholesky",
        max_iterations=50,
        tolerance=1e-7,
        parallel=False,
    )
    moved = size * found.transform(frames.to_working(np.array([own, marks]))[0] / size)
    placed = mesh.nearest(frames.from_working(np.array([moved, moved]))[1])
    return np.linalg.norm(placed - marks, axis=1).mean()


@pytest.mark.parametrize("kind", BONES)
def test_one_template_beats_tuned_coherent_point_drift(place, kind):
    first, *others = bones(kind)
    grid = list(product((2, 40, 800, 16_000, 320_000), (0.04, 0.08, 0.15, 0.3, 0.6)))
    best = min(grid, key=lambda own: sum(drift_error(first, bone, *own) for bone in others[:4]))
    theirs = np.mean([drift_error(first, bone, *best) for bone in others[4:]])
    print(f"\n{kind}: coherent point drift with {best} errs by {theirs:.3g}")
    assert figures(place, kind, 1)[0] < theirs


@pytest.mark.parametrize("kind", BONES)
def test_listed_landmarks_are_worse_than_the_rest(place, kind):
    placed = place(kind, FIVE)
    error, is_listed = placed["error"].values, placed["check"].values
    is_bad = error > np.quantile(error, 0.9)
    print(
        f"\n{kind}: {is_listed.sum()} of {error.size} listed, with a mean error of "
        f"{error[is_listed].mean():.2f} against {error[~is_listed].mean():.2f}; "
        f"{is_bad[is_listed].sum()} of them are among the worst {is_bad.sum()}"
    )
    assert error[is_listed].mean() > error[~is_listed].mean()


@pytest.mark.parametrize(
    "kind", [pytest.param("femurs", marks=falls_short("2 of the 14 listed are")), "pelves"]
)
def test_listed_landmarks_are_twice_as_often_among_the_worst_tenth(place, kind):
    error, is_listed = (place(kind, FIVE)[name].values for name in ("error", "check"))
    is_bad = error > np.quantile(error, 0.9)
    assert is_bad[is_listed].mean() > 2 * is_bad.mean()
