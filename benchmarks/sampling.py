"""Minimum bulk ESS of `start` and `end` per second, warm-up included and compilation not."""

import json
import time
from functools import partial

import numpy as np

from benchmarks.baselines import numpyro_model
from benchmarks.harness import (
    QUIET,
    RELEASE,
    ROOT,
    SCALES,
    in_new_process,
    release_folder,
    row,
    use_release,
)

CASES = ROOT.parent / "shared" / "reference" / "sampling_cases.json"
SEEDS = (1, 2, 3)  # the least ESS of one run is noisy


def cases():
    if CASES.exists():
        return json.loads(CASES.read_text())
    from bayeswarp.geometry import shapes

    makers = shapes.concentric_circles, shapes.squashed_ellipse, shapes.wrap
    return {
        make.__name__: dict(zip(("reference", "target"), make(), strict=True)) | SCALES
        for make in makers
    }


def least_ess(draws):
    import arviz as az

    both = np.concatenate([np.asarray(draws[name]) for name in ("start", "end")], axis=2)
    return min(float(az.ess(both[:, :, *index])) for index in np.ndindex(both.shape[2:]))


def ours(name, seed):
    import bayeswarp as bw

    build = partial(bw.first_splitting, **cases()[name], align="none")
    bw.fit(build(), "nuts", draws=10, tune=10, **QUIET)
    began = time.perf_counter()
    fit = bw.fit(build(), "nuts", **QUIET | {"random_seed": seed})
    elapsed = time.perf_counter() - began
    return least_ess(fit.posterior) / elapsed, json.loads(fit.posterior.attrs["settings"])["steps"]


def theirs(name, steps, seed):
    return numpyro_rate(partial(numpyro_model, steps=steps), name, seed)


def numpyro_rate(model, name, seed):
    """NumPyro's defaults, four chains on the same two cores, with our warm-up length and start."""
    import numpyro

    numpyro.set_host_device_count(4)
    numpyro.enable_x64()
    import jax
    from numpyro.infer import MCMC, NUTS, init_to_uniform

    compiling = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, taken, **_: compiling.append(taken) if "/compile/" in event else None
    )
    case = {key: np.array(value) for key, value in cases()[name].items()}
    kernel = NUTS(partial(model, **case), init_strategy=init_to_uniform(radius=0.5))
    sampler = MCMC(kernel, num_warmup=400, num_samples=1000, num_chains=4, progress_bar=False)
    began = time.perf_counter()
    sampler.run(jax.random.PRNGKey(seed))
    draws = jax.block_until_ready(sampler.get_samples(group_by_chain=True))
    return least_ess(draws) / (time.perf_counter() - began - sum(compiling))


def rows():
    for name in cases():
        rates = []
        for seed in SEEDS:
            rate, steps = in_new_process(ours, name, seed)
            rates.append((rate, in_new_process(theirs, name, steps, seed)))
        rate, baseline = np.mean(rates, axis=0)
        what = f"ESS per second on `{name}`, against NumPyro"
        yield row(what, f"{rate:.0f}", f"{baseline:.3g}", rate / baseline, least=10)


def mean_rates(seeds, folder=None):
    if folder is not None:
        use_release(folder)
    return [np.mean([ours(name, seed)[0] for seed in seeds]) for name in cases()]


def against_the_release():
    """In turns, and on more seeds: the two are so close that a drift in pace would decide."""
    with release_folder() as folder:
        turns = [
            [in_new_process(mean_rates, seeds, own) for own in (None, folder)]
            for seeds in ((1, 2, 3), (4, 5, 6), (7, 8, 9))
        ]
    for name, rate, old in zip(cases(), *np.mean(turns, 0), strict=True):
        what = f"ESS per second on `{name}`, against {RELEASE}"
        yield row(what, f"{rate:.0f}", f"{old:.0f}", rate / old, least=1)
