"""Coverage away from the landmarks, of true warps that are drawn here by plain Cholesky."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from fits import falls_short
from real_data import covered
from scipy import ndimage
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist
from scipy.stats import binom

import bayeswarp as bw

pytestmark = [pytest.mark.validation, pytest.mark.filterwarnings("ignore::UserWarning")]
LENGTH, AMPLITUDE, NOISE, STEP, SIDE, PIXEL = 120.0, 6.0, 0.5, 0.1, 200, 2.5
KERNELS = {
    "gaussian": lambda r: np.exp(-(r**2)),
    "matern32": lambda r: (1 + 6**0.5 * r) * np.exp(-(6**0.5) * r),
}
TRUTHS, POINTS, BALLS, RADIUS = 48, 30, 4, 25.0
CASES = [(axes, kernel) for axes in (2, 3) for kernel in KERNELS]


@cache
def sphere(axes):
    """Vertices, and facets that all turn the same way."""
    turns = np.arange(count := 48 if axes == 2 else 150)
    if axes == 2:
        vertices = np.column_stack([f(2 * np.pi * turns / count) for f in (np.cos, np.sin)])
    else:
        heights, angles = (2 * turns + 1) / count - 1, np.pi * (1 + 5**0.5) * turns
        rings = np.sqrt(1 - heights**2)
        vertices = np.column_stack([rings * np.cos(angles), rings * np.sin(angles), heights])
    facets = ConvexHull(vertices).simplices
    is_inverted = np.linalg.det(vertices[facets]) < 0
    return vertices, np.where(is_inverted[:, None], facets[:, ::-1], facets)


def warped(parts, kernel, rng):
    """Each array of points, under one draw of the Gaussian process."""
    points = np.vstack([part.reshape(-1, part.shape[-1]) for part in parts])
    covariance = KERNELS[kernel](cdist(points, points) / LENGTH) + 1e-13 * np.eye(len(points))
    values, vectors = np.linalg.eigh(covariance)
    moved = points + AMPLITUDE * vectors * np.sqrt(values.clip(0)) @ rng.normal(size=points.shape)
    ends = np.cumsum([part.size for part in parts])[:-1]
    return [
        own.reshape(p.shape) for own, p in zip(np.split(moved.ravel(), ends), parts, strict=True)
    ]


def fitted(marks, true_marks, kernel, is_estimated, rng):
    scales = {"kernel": kernel, "length_scale": LENGTH, "beta": AMPLITUDE**-2, "noise": NOISE}
    scales = {} if is_estimated else scales | {"nugget": 1e-4, "align": "none"}
    pair = (each + NOISE * rng.normal(size=each.shape) for each in (marks, true_marks))
    model = bw.first_splitting(*pair, **scales)
    return bw.fit(model, draws=100, random_seed=rng, progressbar=False)


def coverages(task):
    axes, kernel, is_estimated, seed = task
    rng, (vertices, facets) = np.random.default_rng([seed, axes]), sphere(axes)
    marks = rng.uniform(0, SIDE, (60 if seed % 2 else 20, axes))
    points = rng.uniform(0.15 * SIDE, 0.85 * SIDE, (POINTS, axes))
    balls = rng.uniform(0.2 * SIDE, 0.8 * SIDE, (BALLS, 1, axes)) + RADIUS * vertices
    parts = [marks, points, points[:, None] + STEP * np.eye(axes), balls]
    true_marks, true_points, beside, true_balls = warped(parts, kernel, rng)
    fit = fitted(marks, true_marks, kernel, is_estimated, rng)

    found = bw.warp_determinant(fit, points, relative=False, progressbar=False)
    determinants = np.linalg.det((beside - true_points[:, None]) / STEP)
    sds = bw.warp_points(fit, points, progressbar=False)
    volumes = []
    for ball, truth in zip(balls, true_balls, strict=True):
        draws = bw.volume_change(fit, ball if axes == 2 else (ball, facets), progressbar=False)
        ratio = np.linalg.det(truth[facets]).sum() / np.linalg.det(ball[facets]).sum()
        low, high = np.quantile(draws, [0.05, 0.95], method="weibull")
        volumes.append(low <= ratio <= high)
    is_sure = np.abs(found["expansion_probability"].values - 0.5) > 0.45
    is_wrong = (found["median"].values > 1) != (determinants > 1)
    return {
        "points": covered(bw.transform(fit, points).values[0], true_points).mean(),
        "sds": (np.abs(sds["mean"] - true_points) < 1.645 * sds["sd"]).mean().item(),
        "determinants": ((found.low <= determinants) & (determinants <= found.high)).mean().item(),
        "volumes": np.mean(volumes),
        "sure": is_sure.mean(),
        "wrong": (is_sure & is_wrong).mean(),
    }


@pytest.mark.parametrize(("axes", "kernel"), CASES)
@pytest.mark.parametrize("scales", ["given", "estimated"])
def test_regions_cover(executor, scales, axes, kernel):
    tasks = [(axes, kernel, scales == "estimated", seed) for seed in range(TRUTHS)]
    table = 100 * pd.DataFrame(list(executor.map(coverages, tasks)))
    print(f"\n{axes}D, {kernel}, {scales}\n{table.agg(['mean', 'sem']).round(1)}")
    means = table.mean()
    sure, wrong = (table[["sure", "wrong"]].sum() * POINTS / 100).round()
    assert wrong <= binom.ppf(0.95, sure, 0.05)  # some cases have few such calls
    assert means[:4].between(*((85, 95) if scales == "given" else (82, 100))).all()


def label_forecasts(task):
    """The probability of lying in a ball, and the truth, for tissue near its surface."""
    axes, kernel, seed = task
    rng = np.random.default_rng([seed, axes, 1])
    marks, ways = rng.uniform(0, SIDE, (20, axes)), rng.normal(size=(300, axes))
    radii = 2 * RADIUS + rng.uniform(-6, 6, (len(ways), 1))
    points = SIDE / 2 + radii * ways / np.linalg.norm(ways, axis=1, keepdims=True)
    true_marks, arrived = warped([marks, points], kernel, rng)
    # The truth is taken at a pixel's centre, by moving the point with it.
    pixels = np.rint(arrived / PIXEL).astype(int)
    origins = np.rint((points + pixels * PIXEL - arrived) / PIXEL).astype(int)
    mask = ndimage.distance_transform_edt(np.pad(np.zeros((1,) * axes), 40, constant_values=1))
    mask = mask * PIXEL < 2 * RADIUS
    fit = fitted(marks, true_marks, kernel, True, rng)
    found = bw.label_probability(fit, mask, spacing=PIXEL, progressbar=False).sel(label=1).values
    return np.column_stack([found[*pixels.T[::-1]], mask[*origins.T[::-1]]])


@cache
def worst_bin(executor, axes, kernel):
    tasks = [(axes, kernel, seed) for seed in range(80 if axes == 2 else 12)]
    table = pd.DataFrame(np.vstack(list(executor.map(label_forecasts, tasks))), None, ["p", "true"])
    bins = table.groupby(np.minimum(table["p"] * 5 // 1, 4))
    print(f"\n{axes}D, {kernel}\n{bins.mean().round(2).assign(pixels=bins.size())}")
    return (bins.mean()["p"] - bins.mean()["true"]).abs().max()


SMOOTH_PLANE = pytest.param(2, "gaussian", marks=falls_short("too cautious; see the docs"))


@pytest.mark.parametrize(
    ("axes", "kernel"), [SMOOTH_PLANE, *(case for case in CASES if case != SMOOTH_PLANE.values)]
)
def test_label_probabilities_are_reliable(executor, axes, kernel):
    assert worst_bin(executor, axes, kernel) <= 0.1


def test_label_probabilities_are_nearly_reliable_for_a_smooth_truth_in_2d(executor):
    assert worst_bin(executor, *SMOOTH_PLANE.values) <= 0.12
