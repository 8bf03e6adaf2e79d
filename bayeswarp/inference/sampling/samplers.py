"""Run NUTS chains on a whitened density."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import partial
from threading import Lock
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.base.compat import exact_normal_options, groups_of, is_known_nutpie
from bayeswarp.base.fit_options import Options
from bayeswarp.base.messages import log
from bayeswarp.base.progress import Progress
from bayeswarp.base.threads import thread_count
from bayeswarp.inference.sampling.whitening import Whitened

LogpAndGradient = Callable[[ndarray], tuple[float, ndarray]]
_STATS = ("diverging", "energy", "n_steps", "step_size", "depth", "logp", "mean_tree_accept")


@dataclass(frozen=True)
class Chains:
    shifts: ndarray  # (chain, draw, vector)
    stats: dict[str, ndarray]
    interrupted: bool = False

    def after(self, earlier: "Chains") -> "Chains":
        """Two runs with the same settings, end to end."""
        stats = {name: np.hstack([earlier.stats[name], own]) for name, own in self.stats.items()}
        return Chains(np.hstack([earlier.shifts, self.shifts]), stats)


def _start(size: int, seed: int) -> ndarray:
    return np.random.default_rng(seed).normal(scale=0.5, size=size)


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
            logp, gradient = whitened.density.logp_and_gradient(whitened.points(shift))
            gradient = whitened.root.transposed_times(gradient)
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


def by_nutpie(whitened: Whitened, options: Options, seed: int) -> Chains:
    import nutpie

    sampler = nutpie.sample(
        _nutpie_model(whitened, options.progress),
        draws=options.draws_or(1000),
        tune=options.tune,
        chains=options.chains,
        cores=options.cores or thread_count(),
        seed=seed,
        target_accept=options.target_accept,
        progress_bar=options.progress.shows_bars,
        save_warmup=False,
        blocking=False,
        **exact_normal_options(),
    )
    try:
        return _chains_in(sampler.wait(), interrupted=False)
    except KeyboardInterrupt:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # ArviZ remarks on having more chains than draws
                return _chains_in(sampler.abort(), interrupted=True)
        except (KeyError, ValueError):  # still tuning, so there is nothing to keep
            raise KeyboardInterrupt from None


def _chains_in(trace: Any, interrupted: bool) -> Chains:
    """The largest rectangle of finished draws."""
    groups = groups_of(trace)
    shifts = groups["posterior"]["shift"].to_numpy()
    lengths = np.isfinite(shifts[..., 0]).sum(1)
    length = max(lengths, key=lambda length: length * (lengths >= length).sum())
    if not length:
        raise ValueError("no draws")
    kept = (lengths >= length, slice(length))
    stats = {name: groups["sample_stats"][name].to_numpy()[kept] for name in _STATS}
    return Chains(shifts[kept], stats, interrupted)


def by_numpyro(whitened: Whitened, options: Options, seed: int) -> Chains:
    try:
        import jax
        from numpyro.infer import MCMC, NUTS
    except ImportError:
        raise ImportError(
            "nuts_sampler='numpyro' needs the jax extra: pip install numpyro"
        ) from None

    density = whitened.density
    logp = density.graph.for_jax(density.data)
    root = type(whitened.root)(*map(jax.numpy.asarray, vars(whitened.root).values()))

    def potential(shift: Any) -> Any:
        shared, rest = shift[: len(root.shared)], shift[len(root.shared) :]
        rest = rest.reshape(root.local.shape[:2]) + root.coupling @ shared
        moves = root.shared @ shared, (root.local @ rest[..., None]).ravel()
        point = whitened.centre + jax.numpy.concatenate(moves)
        return -logp(*(point[index] for index in density.layout.indices.values()))[0]

    sampler = MCMC(
        NUTS(potential_fn=potential, target_accept_prob=options.target_accept),
        num_warmup=options.tune,
        num_samples=options.draws_or(1000),
        num_chains=options.chains,
        chain_method="sequential",
        progress_bar=options.progress.shows_bars,
    )
    starts = np.array([_start(len(whitened.centre), seed + n) for n in range(options.chains)])
    names = {"diverging": "diverging", "energy": "energy", "n_steps": "num_steps"}
    sampler.run(
        jax.random.PRNGKey(seed),
        init_params=starts if options.chains > 1 else starts[0],
        extra_fields=tuple(names.values()),
    )
    extra = sampler.get_extra_fields(group_by_chain=True)
    stats = {name: np.asarray(extra[field]) for name, field in names.items()}
    return Chains(np.asarray(sampler.get_samples(group_by_chain=True)), stats)


SAMPLERS = {"nutpie": by_nutpie, "numpyro": by_numpyro}
