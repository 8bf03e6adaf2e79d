"""Timing, fresh processes and the table's rows."""

import json
import os
import resource
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parents[1]
SCALES = {"length_scale": 0.5, "beta": 25.0, "noise": 0.07}
RELEASE = "f5490e9"  # the last whose NUTS only whitened the posterior
QUIET = {"progressbar": False, "random_seed": 1}


def seconds(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def best_of(*functions, budget=2.0, least=3):
    """The shortest time of each, taken in turns so that all see the same machine."""
    times, deadline = [], time.perf_counter() + budget
    while len(times) < least or time.perf_counter() < deadline:
        times.append([seconds(function) for function in functions])
    return [min(column) for column in zip(*times, strict=True)]


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_new_process(function, *arguments, cores=2, **environment):
    """Call a module-level function on the first `cores` cores, and return its JSON result."""
    script = (
        f"import json, os; os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{cores}])\n"
        f"from {function.__module__} import {function.__name__} as run\n"
        f"print(json.dumps(run(*{arguments!r})))"
    )
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", script],
        cwd=ROOT,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


@contextmanager
def release_folder():
    """One that holds the package as it was at `RELEASE`."""
    with TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "bayeswarp"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def use_release(folder):
    """Before anything imports the package."""
    sys.path.insert(0, folder)
    import bayeswarp as bw

    assert Path(bw.__file__).is_relative_to(folder)


def duration(value):
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if value >= size:
            return f"{value / size:.3g} {unit}"
    return f"{value * 1e6:.3g} µs"


def row(what, measured, baseline, ratio, *, least=None, most=None):
    if least is None and most is None:
        return f"| {what} | {measured} | {baseline} | {ratio:.3g}× | | |"
    target, met = (f"≥ {least}×", ratio >= least) if least else (f"≤ {most}×", ratio <= most)
    return (
        f"| {what} | {measured} | {baseline} | {ratio:.3g}× | {target} | {'yes' if met else 'no'} |"
    )
