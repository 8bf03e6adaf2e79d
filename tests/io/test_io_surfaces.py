"""Reading shapes without landmarks, and the geometry of what is read."""

import pickle

import numpy as np
import pytest
from scipy.spatial import ConvexHull, KDTree

import bayeswarp as bw
from bayeswarp.io.surfaces import read_surface


def ring(count, share=1.0):
    angles = 2 * np.pi * share * np.arange(count) / count
    return np.column_stack([2 * np.cos(angles), np.sin(angles)])


def ball(count, seed=0):
    points = np.random.default_rng(seed).normal(size=(count, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return points, ConvexHull(points).simplices


def test_points_in_order_are_joined_and_others_are_a_cloud():
    assert len(read_surface(ring(40)).cells) == 40
    assert len(read_surface(np.vstack([ring(40), ring(40)[:1]])).cells) == 40
    assert len(read_surface(np.roll(ring(40, 0.6), 7, 0)).cells) == 39
    assert len(read_surface(np.column_stack([ring(60, 2), np.arange(60) / 10])).cells) == 59
    assert read_surface(np.random.default_rng(0).permutation(ring(40))).cells is None
    assert read_surface(ball(500)[0]).cells is None
    assert read_surface((ring(40), None)).cells is None


def test_files_give_what_arrays_do(tmp_path):
    vertices, faces = ball(50)
    lines = [f"v {x} {y} {z}" for x, y, z in vertices] + [f"f {a} {b} {c}" for a, b, c in faces + 1]
    (tmp_path / "ball.obj").write_text("\n".join([*lines, "v inf 0 0", "f 1 2 51"]))
    with pytest.warns(bw.DataWarning, match="not finite: 1"):
        mesh = read_surface(tmp_path / "ball.obj")
    assert mesh.name == "ball"
    np.testing.assert_allclose(mesh.vertices[mesh.cells], vertices[faces])
    np.savetxt(tmp_path / "ring.csv", ring(30), delimiter=",", header="x,y", comments="")
    outline = pickle.loads(pickle.dumps(read_surface(str(tmp_path / "ring.csv"))))
    np.testing.assert_allclose(outline.vertices, ring(30), atol=1e-12)
    assert len(outline.cells) == 30


def test_polygons_are_split_and_a_flat_region_gives_its_outline():
    square = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
    assert read_surface((square, [[0, 1, 2, 3]])).measures.sum() == pytest.approx(1)
    assert read_surface((square[:, :2], [[0, 1, 2, 3]])).measures.sum() == pytest.approx(4)


@pytest.mark.parametrize(
    ("shape", "words"),
    [
        (np.zeros((5, 4)), "2 or 3 axes"),
        (np.ones((5, 2)), "fewer than three"),
        (np.full((5, 2), np.nan), "fewer than three"),
        ((np.eye(3), [[1, 2, 3]]), "numbered from 0"),
        ((np.eye(3), np.eye(3) / 2), "vertex numbers"),
        ({"a": 1}, "give a file"),
        ("absent.ply", "absent.ply"),
    ],
)
def test_unusable_shapes_are_refused(shape, words):
    with pytest.raises(bw.InputError, match=words):
        read_surface(shape)


@pytest.mark.parametrize("shape", [ring(12), ball(40)])
def test_nearest_points_agree_with_a_dense_search(shape):
    surface = read_surface(shape)
    points = np.random.default_rng(1).normal(size=(200, surface.axes))
    dense = KDTree(surface.scattered(200_000)[0])
    found = surface.nearest(points)
    assert dense.query(found)[0].max() < 0.03
    assert (np.linalg.norm(found - points, axis=1) < dense.query(points)[0] + 1e-3).all()


def test_even_points_and_thinning_keep_the_shape():
    surface = read_surface(ball(5000))
    points = surface.even_points(200)
    gaps = KDTree(points).query(points, [2])[0]
    assert gaps.max() < 2 * gaps.min()
    thin = surface.thinned(500)
    assert 250 < len(thin.vertices) < 600
    assert thin.measures.sum() == pytest.approx(4 * np.pi, rel=0.05)
