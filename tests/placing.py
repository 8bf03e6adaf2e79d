"""Shapes that are affine copies of one, and a matcher that knows it, for quick tests of placing."""

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from bayeswarp.base.errors import ConvergenceError
from bayeswarp.batch import proposals
from bayeswarp.studies.consensus import Proposal


def pebbles(count, seed=0, mirrored=()):
    """Meshes in random poses, and eight landmarks on each that stray by about 0.5."""
    rng = np.random.default_rng(seed)
    ball = rng.normal(size=(600, 3))
    ball /= np.linalg.norm(ball, axis=1, keepdims=True)
    faces, meshes, marks = ConvexHull(ball).simplices, [], []
    for index in range(count):
        turn = Rotation.random(random_state=rng).as_matrix() * (-1 if index in mirrored else 1)
        linear, shift = (
            np.diag([30, 20, 15] * rng.lognormal(0, 0.1, 3)) @ turn,
            rng.normal(0, 50, 3),
        )
        own = ball[:8] + 0.025 * rng.normal(size=(8, 3))
        meshes.append((ball @ linear + shift, faces))
        marks.append(own / np.linalg.norm(own, axis=1, keepdims=True) @ linear + shift)
    return meshes, np.array(marks)


def write_off(path, mesh, comment=""):
    rows = [
        *(" ".join(map(str, row)) for row in mesh[0]),
        *(f"3 {a} {b} {c}" for a, b, c in mesh[1]),
    ]
    path.write_text(f"OFF\n# {comment}\n{len(mesh[0])} {len(mesh[1])} 0\n" + "\n".join(rows) + "\n")
    return path


def match_by_vertex(monkeypatch):
    """Put least squares between like vertices in place of `shape_match`. Return the calls made."""
    calls = []

    def propose(task):
        calls.append((task.template.name, task.target.name))
        start, end = task.template.vertices, task.target.vertices
        if start.shape != end.shape:
            raise ConvergenceError("No pose fits.")
        affine = np.linalg.lstsq(np.column_stack([start, np.ones(len(start))]), end)[0]
        linear, shift = affine[:-1], affine[-1]
        eyes = np.tile(np.eye(len(shift)), (len(task.landmarks), 1, 1))
        points = np.vstack([task.landmarks, task.dense]) @ linear + shift
        gaps = np.linalg.norm(start @ linear + shift - end, axis=1)
        found = Proposal(points, 0.01 * eyes, eyes @ linear, end, gaps, np.linalg.det(linear) < 0)
        return proposals._packed(found, [])

    monkeypatch.setattr(proposals, "_propose", propose)
    monkeypatch.setattr("bayeswarp.base.executors.core_count", lambda: 1)
    return calls


def knobbly(count=800, seed=0):
    """A closed mesh of size about 50, with three unlike knobs and so no symmetry."""
    ball = np.random.default_rng(seed).normal(size=(count, 3))
    ball /= np.linalg.norm(ball, axis=1, keepdims=True)
    faces = ConvexHull(ball).simplices
    is_inward = np.linalg.det(ball[faces]) < 0
    faces[is_inward] = faces[is_inward, ::-1]
    knobs = np.array([[0.6, 0.0, 0.8], [0.0, -1.0, 0.0], [-0.8, 0.36, 0.48]])
    radii = 1 + np.exp(8 * (ball @ knobs.T - 1)) @ [0.8, 0.55, 0.3]
    return radii[:, None] * ball * [55, 40, 32], faces
