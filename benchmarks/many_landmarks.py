"""Registrations of hundreds and thousands of landmarks in 3D."""

import numpy as np

from benchmarks.harness import QUIET, duration, in_new_process, peak_megabytes, row, seconds

# Given scales spare the search for them.
LOOSE = {"length_scale": 0.5, "beta": 25, "noise": 0.01}


def cloud(count):
    rng = np.random.default_rng(0)
    reference = rng.uniform(-1, 1, (count, 3))
    moved = reference + 0.15 * np.sin(2 * reference[:, ::-1])
    return reference, moved + 0.01 * rng.normal(size=(count, 3))


def measure(count, method, hessian="auto"):
    """The fit's seconds, the process's peak memory, and the sds of `end` and of the warp."""
    import bayeswarp as bw

    bw.fit(bw.first_splitting(*cloud(70), **LOOSE), method, draws=100, **QUIET)
    model, found = bw.first_splitting(*cloud(count)), []
    elapsed = seconds(lambda: found.append(bw.fit(model, method, hessian=hessian, **QUIET)))
    assert found[0].posterior.attrs["converged"]
    peak, spread = peak_megabytes(), found[0].posterior["end"].std("draw").values.ravel()
    warp = bw.transform(found[0], 0.9 * cloud(20)[0]).std("draw").values.ravel()
    return elapsed, peak, spread.tolist(), warp.tolist()


def against_the_exact_hessian():
    ours, exact = (in_new_process(measure, 300, "laplace", kind) for kind in ("auto", "exact"))
    what = "300 landmarks by laplace, against the exact Hessian"
    yield row(what, duration(ours[0]), duration(exact[0]), exact[0] / ours[0])
    for name, at in (("end", 2), ("the warp", 3)):
        low, middle, high = np.quantile(np.divide(ours[at], exact[at]), [0.025, 0.5, 0.975])
        what = f"Its sds of {name} over the exact ones: the middle 95%"
        yield row(what, f"{low:.2f} to {high:.2f}", "1", middle)


def thousands():
    for count, method in ((1000, "laplace"), (3000, "map")):
        elapsed, peak, *_ = in_new_process(measure, count, method)
        measured = f"{peak:.0f} MB, {duration(elapsed)}"
        yield row(f"{count} landmarks by {method}", measured, "4000 MB", 4000 / peak, least=1)
