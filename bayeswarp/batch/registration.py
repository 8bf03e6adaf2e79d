"""Register many pairs, in a way that survives failures and resumes after a kill."""

import json
import os
import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeswarp._version import __version__
from bayeswarp.base.checks import Seed, seed_from
from bayeswarp.base.errors import FitWarning, InputError, failure_text
from bayeswarp.base.executors import as_finished, open_executor, task_warnings
from bayeswarp.base.progress import Progress
from bayeswarp.base.settings import SLIDING, Noise, Scale, is_prior, without_none
from bayeswarp.batch.pairs import Pair, digest, list_pairs
from bayeswarp.geometry.landmarks import as_pair, listed
from bayeswarp.io.collect import as_path
from bayeswarp.io.landmark_lists import as_rows
from bayeswarp.io.output import encoded
from bayeswarp.io.spreadsheet import csv_text
from bayeswarp.report.folder import FIT_FILES, check_folder, fill, read_record, staged, write_folder
from bayeswarp.report.run import Run
from bayeswarp.validation.pair_plan import PairPlan

if TYPE_CHECKING:
    from bayeswarp.models.likelihood import MarkingError

SUMMARY, _BATCH_RECORD = "summary.csv", "batch.json"
_FEW_PAIRS = 4  # fewer quick fits are over before a process could start


@dataclass(frozen=True)
class _Task:
    pair: Pair
    landmarks: Any
    notices: list[str]
    seed: int
    fingerprint: str


def register_batch(
    pairs: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    method: str = "laplace",
    model: str = "first_splitting",
    executor: Executor | None = None,
    random_seed: Seed = None,
    overwrite: bool = False,
    read_options: dict[str, Any] | None = None,
    length_scale: Scale = None,
    beta: Scale = None,
    dissipation: Scale = None,
    noise: Noise = None,
    nugget: Scale = None,
    scale_priors: bool | None = None,
    steps: int | None = None,
    segments: int | None = None,
    align: str | None = None,
    reflect: bool | None = None,
    kernel: str | None = None,
    integrator: str | None = None,
    noise_model: "str | MarkingError | None" = None,
    degrees_of_freedom: float | None = None,
    noise_by: str | tuple[str, ...] | None = None,
    position_sd: float | None = None,
    position_mean: ArrayLike | None = None,
    sliders: Any = None,
    surface: Any = None,
    control_points: int | str | None = None,
    draws: int | None = None,
    progressbar: bool = True,
    log_likelihood: bool | None = None,
    max_iterations: int | None = None,
    hessian: str | None = None,
    ess: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    cores: int | None = None,
    target_accept: float | None = None,
    nuts_sampler: str | None = None,
) -> pd.DataFrame:
    """Register each pair, writing its fit and report to a folder of its own inside `out`.

    Pairs that are already there are kept, so calling again resumes. A pair that fails is reported
    and does not stop the rest. A result that cannot be written, as on a full disk, does stop them.

    Parameters
    ----------
    pairs : path or mapping
        A CSV or ``.xlsx`` table with the columns `reference`, `target` and optionally `name`, whose
        paths are relative to it. Or `{name: (reference, target)}`, of paths or landmarks.
    out : path
    method : {"map", "laplace", "nuts"}
    model : {"first_splitting", "second_splitting", "linearised_langevin", "langevin"}
    segments : int, optional
        For "langevin".
    executor : concurrent.futures.Executor, optional
        Local processes by default. Workers need no access to the files.
    random_seed : int, optional
        Each pair's seed comes from this and its name. Left out, that of the earlier run is used.
    overwrite : bool
        Redo pairs that were made from other landmarks or settings, instead of refusing.
    read_options : dict, optional
        Keywords of `read_landmarks`.
    length_scale, beta, dissipation, noise, nugget, steps, align, reflect, kernel, integrator
        For the model; see `bw.models.Settings`. None leaves each at its default.
    scale_priors, noise_model, degrees_of_freedom, noise_by, control_points
        Likewise.
    position_sd, position_mean, sliders, surface
        Likewise.
    draws, progressbar, log_likelihood, max_iterations, hessian
        For `fit`.
    ess, tune, chains, cores, target_accept, nuts_sampler
        Likewise.

    Returns
    -------
    pandas.DataFrame
        As in `summary.csv`. By name: the `status` ("done", "not converged" or "failed"), `folder`,
        `seed`, hyperparameters, `rms_residual` and `messages`.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import bayeswarp as bw
    >>> pairs = {"squashed": bw.shapes.squashed_ellipse(12)}
    >>> with TemporaryDirectory() as folder:
    ...     summary = bw.register_batch(pairs, folder, method="map", random_seed=1)
    >>> summary.loc["squashed", "status"]
    'done'
    """
    settings = without_none(
        length_scale=length_scale,
        beta=beta,
        dissipation=dissipation,
        noise=noise,
        nugget=nugget,
        scale_priors=scale_priors,
        steps=steps,
        align=align,
        reflect=reflect,
        kernel=kernel,
        integrator=integrator,
        noise_model=noise_model,
        degrees_of_freedom=degrees_of_freedom,
        noise_by=noise_by,
        position_sd=position_sd,
        position_mean=position_mean,
        sliders=sliders,
        surface=surface,
        control_points=control_points,
    )
    options = without_none(
        draws=draws,
        progressbar=progressbar,
        log_likelihood=log_likelihood,
        max_iterations=max_iterations,
        hessian=hessian,
        ess=ess,
        tune=tune,
        chains=chains,
        cores=cores,
        target_accept=target_accept,
        nuts_sampler=nuts_sampler,
    )
    plan = PairPlan.of(model, method, settings, options, segments)
    listing, out = list_pairs(pairs), as_path(out)
    earlier = read_record(out, _BATCH_RECORD)
    table = [] if isinstance(pairs, Mapping) else [pairs]
    check_folder(out, (SUMMARY, _BATCH_RECORD), overwrite or bool(earlier), table)
    seed = seed_from(earlier.get("seed") if random_seed is None else random_seed)

    tasks, errors = [], {}
    for pair in listing:
        try:
            tasks.append(_task(pair, plan, seed, read_options or {}))
        except InputError as error:
            errors[pair.name] = str(error)
    pending = _unfinished(tasks, out, overwrite)
    record = {_BATCH_RECORD: encoded(json.dumps({"bayeswarp": __version__, "seed": seed}))}
    errors |= _run_all(plan, pending, out, record, executor, Progress(progressbar))
    summary = _summary(listing, errors, out)
    write_folder(record | {SUMMARY: encoded(csv_text(summary))}, out, overwrite=True)
    summary.attrs = {"random_seed": seed, "reused": len(tasks) - len(pending)}
    if len(bad := summary.index[summary.status != "done"]):
        message = f"These pairs failed or did not converge; see {out / SUMMARY}: {listed(bad)}."
        warnings.warn(message, FitWarning, stacklevel=2)
    return summary


def _task(pair: Pair, plan: PairPlan, batch_seed: int, read_options: dict[str, Any]) -> _Task:
    with task_warnings() as notices:
        landmarks = pair.read(read_options)
        checked = as_pair(*landmarks)
    seed = int(digest(f"{batch_seed} {pair.name}")[:8], 16) // 2
    keywords = plan.settings | plan.options | {"progressbar": None, "cores": None}
    for name in keywords.keys() & SLIDING:  # a table counts by what it holds
        keywords[name] = as_rows(keywords[name], checked.landmark.values, name)
    basis = [plan.model, plan.method, seed, checked.values, checked.landmark.values]
    basis += [(name, value) for name, value in sorted(keywords.items()) if value is not None]
    return _Task(pair, landmarks, notices, seed, digest(json.dumps(_described(basis))))


def _described(value: Any) -> Any:
    """Data that is equal in any process if the values are, even for a prior."""
    if is_prior(value):
        if value.owner is not None:
            return [str(value.owner.op), _described(value.owner.inputs)]
        data = value.get_value() if hasattr(value, "get_value") else getattr(value, "data", None)
        return _described(data) if isinstance(data, np.ndarray | np.generic) else None
    if hasattr(value, "observe"):
        return [value.name, _described(sorted(vars(value).items()))]
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [_described(entry) for entry in value]
    return float(value) if isinstance(value, int) else value


def _unfinished(tasks: list[_Task], out: Path, overwrite: bool) -> list[_Task]:
    pending, changed = [], []
    for task in tasks:
        folder = out / task.pair.folder
        record = read_record(folder)
        is_same = record.get("fingerprint") == task.fingerprint
        if is_same and all((folder / name).is_file() for name in record["files"]):
            continue
        pending.append(task)
        if record and not is_same:
            changed.append(task.pair.name)
        else:
            check_folder(folder, FIT_FILES, overwrite or is_same)
    if changed and not overwrite:
        raise InputError(
            f"{out} holds results for {listed(changed)} that were made from other landmarks, "
            "settings or seed. Choose another folder, or pass --overwrite (overwrite=True) to redo "
            "just those."
        )
    return pending


def _run_all(
    plan: PairPlan,
    tasks: list[_Task],
    out: Path,
    record: dict[str, bytes],
    executor: Executor | None,
    progress: Progress,
) -> dict[str, str]:
    """Write each result as it arrives, and return why the others failed."""
    errors = {}
    needs_pool = executor is None and len(tasks) >= _FEW_PAIRS
    with (
        open_executor() if needs_pool else nullcontext(executor) as pool,
        closing(as_finished(partial(_register, plan), tasks, pool)) as finished,
        progress.bar("Pairs", len(tasks)) as advance,
    ):
        for position, future in finished:
            pair = tasks[position].pair
            try:
                files = future.result()
            except Exception as error:
                errors[pair.name] = failure_text(error)
            else:
                with staged(out / pair.folder, overwrite=True) as stage:
                    fill(stage, files)
                    # Only now, so that a run which can write no pair leaves the earlier one whole.
                    write_folder(record, out, overwrite=True)
                (out / SUMMARY).unlink(missing_ok=True)  # it describes the earlier run
            advance()
    return errors


def _register(plan: PairPlan, task: _Task) -> dict[str, bytes]:
    """The files are sent back rather than written, so workers need no disk."""
    with task_warnings() as caught:
        fit = plan.fit(task.landmarks[0], task.landmarks[1], task.seed)
        title, provenance = f"Registration of {task.pair.name}", {"fingerprint": task.fingerprint}
        from bayeswarp.report.results import result_files  # it loads the plots

        run = Run(title, [fit], task.seed, task.notices + caught, provenance)
        return result_files(run)[0]


def _summary(pairs: list[Pair], errors: dict[str, str], out: Path) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    messages = []
    for pair in pairs:
        if pair.name in errors:
            rows.append({"status": "failed", "folder": None, "seed": None})
            messages.append(errors[pair.name])
            continue
        record = read_record(out / pair.folder)
        status = "done" if record["converged"] else "not converged"
        row = {"status": status, "folder": pair.folder, "seed": record["seed"], **record["scales"]}
        rows.append(row | {"rms_residual": record["rms_residual"]})
        messages.append(" ".join(record["warnings"]))
    summary = pd.DataFrame(rows, pd.Index([pair.name for pair in pairs], name="name"))
    return summary.astype({"seed": "Int64"}).assign(messages=messages)
