"""Example outlines whose points do not correspond, with landmarks on them."""

import numpy as np
from numpy import ndarray

from bayeswarp.base.checks import Seed, check_count

_TIPS = np.array([0.0, 1.0, 2.2, 4.9])  # angles, uneven so that a leaf has no symmetry
_LOBES = np.array([0.8, 0.45, 0.3, 0.6])
_VALLEYS = np.array([0.55, 1.6, 3.5, 5.55])
_SCATTER = np.repeat([0.01, 0.04], 4)  # in angle: a tip is easier to mark than a valley


def leaves(
    specimens: int = 8, points: int = 150, *, random_seed: Seed = 0
) -> tuple[ndarray, ndarray]:
    """Lobed outlines, (specimen, point, axis), and the landmarks at their four tips and valleys.

    Each has its own pose and starting point. Its landmarks are marked with error along the outline.
    """
    check_count("specimens", specimens)
    check_count("points", points)
    rng, outlines = np.random.default_rng(random_seed), []
    for _ in range(specimens):
        turn, start = rng.uniform(0, 2 * np.pi, 2)
        lobes = _LOBES * rng.lognormal(0, 0.15, 4)
        marked = np.concatenate([_TIPS, _VALLEYS]) + _SCATTER * rng.standard_normal(8)
        angles = np.concatenate([start + 2 * np.pi * np.arange(points) / points, marked])
        radii = 0.6 + np.exp(14 * (np.cos(angles[:, None] - _TIPS) - 1)) @ lobes
        angles += turn + rng.normal(0, 0.05, 2) @ [np.cos(2 * angles), np.sin(2 * angles)]
        outline = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        outlines.append(outline + rng.standard_normal(2))
    return np.array(outlines)[:, :points], np.array(outlines)[:, points:]
