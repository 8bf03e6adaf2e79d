"""Registrations of thousands of matches in the plane, which ride on control points."""

import numpy as np

from benchmarks.harness import (
    QUIET,
    duration,
    in_new_process,
    peak_megabytes,
    release_folder,
    row,
    seconds,
    use_release,
)


def warp(points):
    return points @ [[0.98, 0.17], [-0.17, 0.98]] + 15 * np.sin(points[:, ::-1] / 130)


def matches(count, wrong):
    rng = np.random.default_rng(0)
    reference = rng.uniform(0, 1000, (count, 2))
    target, strays = warp(reference) + rng.normal(size=(count, 2)), round(wrong * count)
    target[:strays] = rng.uniform(0, 1000, (strays, 2))
    return reference, target


def measure(count, wrong=0.0, release=None):
    """The seconds to build and to find the mode, the peak memory, and the warp's error."""
    if release:
        use_release(release)
    import bayeswarp as bw

    def fitted(pair, **more):
        settings = {"align": "affine", "noise_model": "mixture" if wrong else "gaussian"}
        return bw.fit(bw.first_splitting(*pair, **settings, **more), "map", **QUIET)

    fitted(matches(70, wrong), **({} if release else {"control_points": 30}))  # loads the kernels
    more = {} if release else {"control_points": "auto"}
    found, points = [], 100 + 0.8 * matches(300, 0)[0]
    elapsed = seconds(lambda: found.append(fitted(matches(count, wrong), **more)))
    assert found[0].posterior.attrs["converged"]
    peak, misses = peak_megabytes(), bw.transform(found[0], points).values[0, 0] - warp(points)
    return elapsed, peak, float(np.sqrt((misses**2).sum(1).mean()))


def _shown(result):
    return f"{duration(result[0])}, error {result[2]:.2f}"


def rows(count=2000):
    with release_folder() as folder:
        before = in_new_process(measure, count, 0.0, folder)
    for wrong, kind in ((0.0, "right matches"), (0.5, "matches, half wrong")):
        few, many = (in_new_process(measure, own, wrong) for own in (count, 10 * count))
        what = f"MAP on {count} {kind}, against the release on right ones"
        yield row(what, _shown(few), _shown(before), before[0] / few[0], least=10)
        what = f"MAP on {10 * count} {kind}, against {count}"
        yield row(what, _shown(many), _shown(few), many[0] / few[0], most=12)
        yield row("Its peak memory", f"{many[1]:.0f} MB", "2000 MB", 2000 / many[1], least=1)
