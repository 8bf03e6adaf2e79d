"""How the cost of a study grows with ten times the replicates, tips or specimens."""

from functools import partial

import numpy as np

from benchmarks.harness import QUIET, best_of, duration, in_new_process, row


def outlines(count, **covariates):
    """Twelve landmarks with smooth individual variation and marking error."""
    import xarray as xr

    rng, angles = np.random.default_rng(0), np.arange(12) * np.pi / 6
    mean = np.c_[1.4 * np.cos(angles) + 0.2 * np.cos(2 * angles), np.sin(angles)]
    kernel = np.exp(-((mean[:, None] - mean) ** 2).sum(-1) / 1.28) + 1e-6 * np.eye(12)
    owners = covariates.get("animal", np.arange(count))
    shapes = mean + 0.04 * np.linalg.cholesky(kernel) @ rng.normal(size=(count, 12, 2))
    coords = {name: ("specimen", values) for name, values in covariates.items()}
    return xr.DataArray(rng.normal(shapes[owners], 0.01), coords, ("specimen", "landmark", "axis"))


def fitted(sets, **design):
    import bayeswarp as bw

    return bw.fit(bw.population(sets, align="similarity", **design), "linear", draws=400, **QUIET)


def balanced_tree(first, end):
    if end - first == 1:
        return f"{end}:1"
    middle = (first + end) // 2
    return f"({balanced_tree(first, middle)},{balanced_tree(middle, end)}):1"


def replicates(count):
    return partial(fitted, outlines(count, animal=np.arange(count) // 2), individual="animal")


def tree(count):
    return partial(fitted, outlines(count), tree=balanced_tree(0, count) + ";")


def ancestors(count):
    import bayeswarp as bw

    return partial(bw.ancestors, tree(count)())


def leave_one_out(count):
    import bayeswarp as bw

    fit = fitted(outlines(count, group=np.resize(["a", "b"], count)), formula="group")
    return partial(bw.classify, fit, None, "group")


CASES = {
    "A fit of {:,} replicated sets": (replicates, 1000),
    "A fit on a tree of {:,} tips": (tree, 1000),
    "The ancestors of {:,} tips": (ancestors, 1000),
    "Leave-one-out classification of {:,} specimens": (leave_one_out, 10_000),
}


def measure(name):
    prepare, count = CASES[name]
    return best_of(prepare(count), prepare(count // 10), least=2)


def rows():
    for name, (_, count) in CASES.items():
        whole, tenth = in_new_process(measure, name)
        what = f"{name.format(count)}, against {count // 10:,}"
        yield row(what, duration(whole), duration(tenth), whole / tenth, most=12)
