"""NUTS on real data whose posterior is far from Gaussian, and what it then says of Laplace."""

import time
from functools import cache

import numpy as np
import pytest
from fits import fit
from hard_cases import CASES

import bayeswarp as bw
from bayeswarp.base.errors import ASK_NUTS
from bayeswarp.base.progress import SILENT
from bayeswarp.inference.density import Density
from bayeswarp.inference.mode import Mode, find_mode

pytestmark = [
    pytest.mark.validation,
    pytest.mark.filterwarnings("ignore::bayeswarp.errors.DataWarning"),
    pytest.mark.usefixtures("shared"),
]


@cache
def by_laplace(name):
    return fit(CASES[name](), "laplace")


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("name", CASES)
def test_nuts_converges_and_laplace_warns_where_it_is_wrong(name, seed):
    model, laplace = CASES[name](), by_laplace(name)
    began = time.process_time()
    nuts = fit(model, "nuts", ess=400, cores=2, random_seed=seed)
    found, comparison = nuts.posterior.attrs, bw.compare(laplace, nuts)
    print(
        f"\n{name}, seed {seed}: R-hat {found['r_hat']:.3f}, ESS {found['ess_bulk']:.0f} from "
        f"{nuts.posterior.sizes['draw']} draws a chain at {found['target_accept']}, "
        f"{float(nuts.sample_stats['n_steps'].mean()):.0f} steps a draw, "
        f"{time.process_time() - began:.0f} CPU s\n"
        f"doubt {laplace.posterior.attrs['laplace_doubt']:.2f}; {comparison.verdict}"
    )
    assert found["r_hat"] <= 1.01 and found["ess_bulk"] >= 400 and not found["divergences"]
    has_warned = ASK_NUTS in laplace.posterior.attrs["problems"]
    assert comparison.laplace_trusted or has_warned
    if name == "twenty pupfish":
        assert comparison.laplace_trusted and not has_warned


def test_the_hand_pair_has_one_mode_that_matters():
    """From momenta that are as far off as they could be, each with the noise tempered at first."""
    best = find_mode(Density(CASES["hand pair"]()), SILENT)
    density, momenta = best.density, best.density.layout.indices["whitened_momenta"]
    for seed in range(6):
        start = density.start.copy()
        start[momenta] = np.random.default_rng(seed).normal(size=momenta.shape)
        mode = Mode(density, start)
        for factor in (30, 5, 1):
            mode = find_mode(mode.density.tempered(factor), SILENT, near=Mode(density, mode.point))
        excess = mode.density.objective(mode.point) - density.objective(best.point)
        print(f"start {seed}: {excess:.2f} nats above the best")
        assert mode.converged and (abs(excess) < 0.05 or excess > 10)
