"""What the bending that the landmarks cannot see adds to an image with its sd map."""

import tracemalloc
from functools import partial

import numpy as np

from benchmarks.harness import QUIET, best_of, duration, row


def peak_megabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def rows():
    import bayeswarp as bw

    for axes, side, kernel in ((2, 2048, "matern32"), (2, 2048, "gaussian"), (3, 128, "matern32")):
        rng = np.random.default_rng(0)
        places = rng.uniform(0.1, 0.9, (60, axes))
        moved = places + 0.015 * np.sin(5 * places[:, ::-1])
        pair = side * (np.array([places, moved]) + rng.normal(0, 0.002, (2, *places.shape)))
        fit = bw.fit(bw.first_splitting(*pair, kernel=kernel), **QUIET)
        image = np.zeros((side,) * axes, np.uint8)
        calls = [
            partial(bw.warp_image, fit, image, sd=True, unseen=flag, progressbar=False)
            for flag in (True, False)
        ]
        what = f"{side}{'²³'[axes - 2]} image and sd map, {kernel}, over unseen=False"
        (whole, plain), times = map(peak_megabytes, calls), best_of(*calls, least=1)
        yield row(f"{what}: time", *map(duration, times), times[0] / times[1], most=2)
        yield row(f"{what}: memory", f"{whole:.0f} MB", f"{plain:.0f} MB", whole / plain, most=2)
