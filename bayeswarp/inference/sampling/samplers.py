"""Run NUTS chains on a whitened density."""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from functools import partial
from threading import Lock
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.base.compat import exact_normal_options, groups_of, is_known_nutpie
from bayeswarp.base.messages import log
from bayeswarp.base.progress import Progress
from bayeswarp.base.threads import core_count, thread_count
from bayeswarp.inference.sampling.chains import Chains
from bayeswarp.inference.sampling.monitor import Monitor
from bayeswarp.inference.sampling.whitening import LinearMap, Whitened

LogpAndGradient = Callable[[ndarray], tuple[float, ndarray]]
_NEAR_NORMAL = 0.25  # a misfit
_STATS = ("diverging", "energy", "n_steps", "step_size", "depth", "logp", "mean_tree_accept")


def _start(size: int, seed: int) -> ndarray:
    """nutpie's first mass matrix comes from the gradient there, which is then near one in size."""
    return np.random.default_rng(seed).choice([-1.0, 1.0], size)


def _nutpie_model(whitened: Whitened, progress: Progress) -> Any:
    """The quickest route that works: a C function, that function from Python, or NumPy."""
    size = len(whitened.centre)
    try:
        from bayeswarp.inference.sampling.callback import Callback, copy_draw

        callback, copy = Callback.of(whitened, progress), copy_draw()
    except Exception as error:  # numba reports a name that it has lost in many ways
        log.warning(
            "The model could not be compiled, so NUTS will be slower, and use one core: "
            + f"{type(error).__name__}: {error}".splitlines()[0]
        )
        return _from_python(_by_numpy(whitened), size)
    if is_known_nutpie():
        with suppress(ImportError, TypeError):  # its class or one of the fields has been renamed
            return _from_c(callback, copy, size)
    return _from_python(callback, size)


def _by_numpy(whitened: Whitened) -> LogpAndGradient:
    one_chain_at_a_time = Lock()

    def logp_and_gradient(shift: ndarray) -> tuple[float, ndarray]:
        with one_chain_at_a_time, np.errstate(all="ignore"):
            logp, gradient = whitened.logp_and_gradient(shift)
        is_finite = np.isfinite(logp) and np.isfinite(gradient).all()
        return float(logp) if is_finite else -np.inf, gradient

    return logp_and_gradient


def _from_python(logp_and_gradient: LogpAndGradient, size: int) -> Any:
    from nutpie.compiled_pyfunc import from_pyfunc

    return from_pyfunc(
        size,
        lambda: logp_and_gradient,
        lambda *_: lambda shift: {"shift": np.array(shift)},
        [np.dtype("float64")],
        [(size,)],
        ["shift"],
        make_initial_point_fn=partial(_start, size),
    )


def _from_c(callback: Any, copy: Any, size: int) -> Any:
    """nutpie takes a C function only by a private route."""
    from nutpie.compile_pymc import CompiledPyMCModel

    unused = dict.fromkeys(field.name for field in fields(CompiledPyMCModel))
    used = {
        "compiled_logp_func": callback.function,
        "compiled_expand_func": copy,
        "user_data": callback.table,
        "logp_func": callback,
        "initial_point_func": partial(_start, size),
        "n_expanded": size,
        "shape_info": (["shift"], [slice(size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {"shift": (size,)},
        "_coords": {},
        "dims": {},
    }
    return CompiledPyMCModel(**unused | used)


def by_nutpie(whitened: Whitened, monitor: Monitor, seed: int) -> None:
    import nutpie

    options = monitor.options
    cores = options.cores or thread_count()
    # nutpie ends one chain before it starts another, so chains that stop together need own threads.
    is_together = options.ess is not None or cores >= core_count()
    model = _nutpie_model(whitened, options.progress)
    monitor.start()
    began, used = time.monotonic(), time.process_time()
    sampler = nutpie.sample(
        model,
        draws=monitor.most,
        tune=options.tuning_draws,
        chains=options.chains,
        cores=options.chains if is_together else cores,
        seed=seed,
        target_accept=options.target_accept,
        progress_bar=False,
        blocking=False,
        **exact_normal_options(options.ess is not None and whitened.misfit < _NEAR_NORMAL),
    )
    try:
        while True:
            try:
                monitor.take(*_progress_of(sampler.wait(timeout=monitor.patience)), is_last=True)
                return
            except TimeoutError:
                sampler.pause()
                if monitor.take(*_progress_of(_quietly(sampler.inspect))):
                    return
                if is_together and cores < min(options.chains, core_count()):
                    # Wait until the threads have had no more than `cores` on average.
                    earliest = began + (time.process_time() - used) / cores
                    time.sleep(max(earliest - time.monotonic(), 0))
                sampler.resume()
    except KeyboardInterrupt:
        monitor.interrupt(_progress_of(_quietly(sampler.abort))[0])
    finally:
        with suppress(ValueError):  # it has ended already
            sampler.cancel()


def _quietly(read: Callable[[], Any]) -> Any:
    """A trace so far, or None if no chain has begun."""
    with warnings.catch_warnings(), suppress(KeyError, ValueError):
        warnings.simplefilter("ignore")  # ArviZ remarks on having more chains than draws
        return read()


def _progress_of(trace: Any) -> tuple[Chains, int]:
    """The draws, and how many iterations have been made in all, with those of tuning."""
    groups = groups_of(trace)
    draws = {
        name: groups[name]["shift"].to_numpy()
        for name in ("warmup_posterior", "posterior")
        if "shift" in groups.get(name, ())
    }
    done = sum(int(np.isfinite(each[..., 0]).sum()) for each in draws.values())
    if "posterior" not in draws:
        return Chains(np.empty((0, 0, 0)), {}), done
    stats = {name: groups["sample_stats"][name].to_numpy() for name in _STATS}
    return Chains(draws["posterior"], stats), done


def by_numpyro(whitened: Whitened, monitor: Monitor, seed: int) -> None:
    try:
        import jax
        from numpyro.infer import MCMC, NUTS
    except ImportError:
        raise ImportError(
            "nuts_sampler='numpyro' needs the jax extra: pip install numpyro"
        ) from None

    options, density = monitor.options, whitened.changed
    logp = density.graph.for_jax(density.data)
    linear = LinearMap(*map(jax.numpy.asarray, whitened.linear))
    centre = whitened.inputs(0 * whitened.centre)

    def potential(shift: Any) -> Any:
        point = centre + linear.times(shift[None], jax.numpy)[0]
        return -logp(*(point[index] for index in density.layout.indices.values()))[0]

    sampler = MCMC(
        NUTS(potential_fn=potential, target_accept_prob=options.target_accept),
        num_warmup=options.tuning_draws,
        num_samples=monitor.most if options.ess is None else monitor.next_check,
        num_chains=options.chains,
        chain_method="sequential",
        progress_bar=options.progress.shows_bars,
    )
    starts = np.array([_start(len(whitened.centre), seed + n) for n in range(options.chains)])
    names = {"diverging": "diverging", "energy": "energy", "n_steps": "num_steps"}
    key, chains = jax.random.PRNGKey(seed), None
    monitor.start()
    while True:
        first = starts if options.chains > 1 else starts[0]
        sampler.run(key, init_params=first, extra_fields=tuple(names.values()))
        extra = sampler.get_extra_fields(group_by_chain=True)
        stats = {name: np.asarray(extra[field]) for name, field in names.items()}
        more = Chains(np.asarray(sampler.get_samples(group_by_chain=True)), stats)
        chains = more.after(chains)
        done = options.chains * (options.tuning_draws + chains.length)
        if monitor.take(chains, done, is_last=chains.length >= monitor.most):
            return
        sampler.post_warmup_state, key = sampler.last_state, sampler.last_state.rng_key


SAMPLERS = {"nutpie": by_nutpie, "numpyro": by_numpyro}
