"""The bones and hands in ../shared, as shapes without correspondence."""

from functools import cache

import numpy as np
import pandas as pd
from real_data import SHARED, study
from scipy.spatial.transform import Rotation

from bayeswarp.io.surfaces import read_surface

# Along a hand's 56 landmarks, the five fingertips and the four valleys between them.
TIPS_AND_VALLEYS = [6, 11, 17, 22, 27, 32, 37, 42, 47]


@cache
def bones(kind):
    """Each bone's mesh, and the median of its 20 sets of marks."""
    folder = SHARED / "data" / kind
    table = pd.read_csv(folder / "landmarks.csv")
    marks = table.groupby(["bone", "landmark"])[["x", "y", "z"]].median()
    return [
        (read_surface(folder / f"{name}.ply"), marks.loc[name].to_numpy())
        for name in sorted(set(table.bone))
    ]


def posed(mesh, marks, rng):
    """Turned and shifted at random."""
    turn, shift = Rotation.random(random_state=rng).as_matrix(), rng.normal(0, 300, 3)
    return (mesh.vertices @ turn + shift, mesh.cells), marks @ turn + shift


def resampled_hand(index, rng):
    """Its outline with a random count, start, direction and pose, and its landmarks."""
    marks = study("hands").values[index]
    angle = rng.uniform(0, 2 * np.pi)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    marks = rng.uniform(0.5, 2) * marks @ turn + rng.normal(size=2)
    loop = np.vstack([marks, marks[:1]])
    along = np.append(0, np.linalg.norm(np.diff(loop, axis=0), axis=1).cumsum())
    count = rng.integers(150, 300)
    places = (rng.random() + rng.choice([-1, 1]) * np.arange(count) / count) % 1 * along[-1]
    return np.column_stack([np.interp(places, along, column) for column in loop.T]), marks
