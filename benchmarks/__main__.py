"""Run the named benchmarks, or all of them, one after another. Needs an idle Linux machine."""

import platform
import sys
from importlib.metadata import version

from benchmarks import (
    gradient,
    growth,
    langevin,
    large,
    many_landmarks,
    many_matches,
    real_sampling,
    refit,
    sampling,
    scaling,
    start_up,
    studies,
    surfaces,
    whole_warps,
)

BENCHMARKS = {
    "gradient": gradient.rows,
    "sampling": sampling.rows,
    "released-sampling": sampling.against_the_release,
    "real-sampling": real_sampling.rows,
    "langevin": langevin.rows,
    "second-run": start_up.second_run,
    "first-run": start_up.first_run,
    "refit": refit.rows,
    "threads": scaling.threads,
    "specimens": scaling.specimens,
    "large": large.rows,
    "keops": gradient.against_keops,
    "many-landmarks": many_landmarks.against_the_exact_hessian,
    "thousands": many_landmarks.thousands,
    "many-matches": many_matches.rows,
    "surfaces": surfaces.rows,
    "whole-warps": whole_warps.rows,
    "studies": studies.rows,
    "growth": growth.rows,
}

chosen = sys.argv[1:] or list(BENCHMARKS)
if unknown := set(chosen) - set(BENCHMARKS):
    sys.exit(f"No benchmark {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}.")
packages = ", ".join(f"{name} {version(name)}" for name in ("pymc", "numba", "jax", "numpyro"))
print(f"Python {platform.python_version()}, {packages}\n")
print("| What | Measured | Baseline | Ratio | Target | Met |\n|---|---|---|---|---|---|")
for name in chosen:
    for row in BENCHMARKS[name]():
        print(row, flush=True)
