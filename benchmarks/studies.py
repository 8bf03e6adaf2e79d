"""Whole population studies, from landmarks in memory to the table of terms."""

from functools import partial

import numpy as np

from benchmarks.harness import (
    QUIET,
    ROOT,
    best_of,
    duration,
    in_new_process,
    peak_megabytes,
    row,
    seconds,
)

STUDIES = ROOT.parent / "shared" / "data" / "studies"
# With the seconds that geomorph 4.1's gpagen and procD.lm took on the machine named in the docs.
TIMED = {
    "pupfish": ("log(CS) + Sex * Pop", 0.4),
    "pupfish_ws": ("Species * Sex + Population", 7.0),
    "thylacine_crania": ("log(size) + clade", 3.0),
}
SCATTERED = "50 × 1,500 × 3, 5% missing"
SIMULATED = {SCATTERED: (50, 1500), "43 × 1,332 × 3, five lacking 200 to 800": (43, 1332)}


def read(name):
    import bayeswarp as bw

    folder = STUDIES / name
    return bw.read_landmarks(folder / "landmarks.csv", covariates=folder / "specimens.csv")


def analyse(sets, formula):
    import bayeswarp as bw

    fit = bw.fit(bw.population(sets, formula=formula, align="similarity"), "linear", **QUIET)
    return fit, bw.anova(fit)


def permutation_anova(sets, design, widths, permutations=999):
    """Procrustes alignment, then sequential sums of squares with residuals permuted."""
    shapes = sets - sets.mean(1, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=(1, 2), keepdims=True)
    mean = shapes[0]
    for _ in range(5):
        left, _, right = np.linalg.svd(shapes.mT @ mean)
        mean = (shapes := shapes @ (left @ right)).mean(0)
    flat, rng = shapes.reshape(len(shapes), -1), np.random.default_rng(0)
    basis, found = np.linalg.qr(np.c_[np.ones(len(flat)), design])[0], []
    for first, width in zip(1 + np.cumsum(widths) - widths, widths, strict=True):
        residuals = flat - basis[:, :first] @ (basis[:, :first].T @ flat)
        total, ratios = (residuals**2).sum(), []
        for order in [np.arange(len(flat)), *map(rng.permutation, [len(flat)] * permutations)]:
            squares = ((basis[order].T @ residuals) ** 2).sum(1)
            ratios.append(squares[first : first + width].sum() / (total - squares.sum()))
        found.append(np.mean(np.array(ratios) >= ratios[0]))
    return found


def measure_study(name):
    sets, formula = read(name), TIMED[name][0]
    fit, table = analyse(sets, formula)
    plain = partial(
        permutation_anova, sets.values, fit.constant_data["design"].values, table.df.values
    )
    return best_of(partial(analyse, sets, formula), plain)


def measure_large(name):
    import xarray as xr

    if name == "turtle_skulls":
        sets, formula = read(name), "log(size) + Marine"
    else:
        count, landmarks = SIMULATED[name]
        rng = np.random.default_rng(0)
        template = rng.normal(size=(landmarks, 3)) * [1, 0.7, 0.5]
        fields = np.sin(template @ rng.normal(size=(20, 3, 3)) + rng.uniform(0, 6, (20, 1, 3)))
        shapes = template + 0.01 * np.tensordot(rng.normal(size=(count, 20)), fields, 1)
        shapes += 0.005 * rng.normal(size=shapes.shape)
        if name == SCATTERED:
            shapes[rng.random((count, landmarks)) < 0.05] = np.nan
        else:
            for shape, lost in zip(shapes, (200, 350, 500, 650, 800), strict=False):
                shape[np.argsort(template @ rng.normal(size=3))[:lost]] = np.nan
        coords = {"group": ("specimen", np.resize(["a", "b"], count))}
        sets, formula = xr.DataArray(shapes, coords, ("specimen", "landmark", "axis")), "group"
    return seconds(partial(analyse, sets, formula)), peak_megabytes()


def rows():
    for name in ["turtle_skulls"] * STUDIES.is_dir() + list(SIMULATED):
        elapsed, peak = in_new_process(measure_large, name)
        yield row(f"{name}: time", duration(elapsed), "60 s", 60 / elapsed, least=1)
        yield row(f"{name}: memory", f"{peak:.0f} MB", "4000 MB", 4000 / peak, least=1)
    if not STUDIES.is_dir():
        yield "| The published studies are skipped: they need ../shared | | | | | |"
        return
    for name, (_, recorded) in TIMED.items():
        ours, plain = in_new_process(measure_study, name)
        yield row(f"{name}, against NumPy", duration(ours), duration(plain), plain / ours)
        what = f"{name}, against geomorph's recorded time"
        yield row(what, duration(ours), duration(recorded), recorded / ours, least=1)
