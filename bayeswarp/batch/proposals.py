"""Match templates to shapes, keeping what each match says on disk so that a run can resume."""

import hashlib
import io
import json
import zipfile
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

import bayeswarp as bw
from bayeswarp._version import __version__
from bayeswarp.base.atomic import write_bytes, writing
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import ASK_NUTS, ConvergenceError, failure_text
from bayeswarp.base.executors import as_finished, task_warnings
from bayeswarp.geometry.surfaces import Surface
from bayeswarp.results.stored import Stored
from bayeswarp.studies.consensus import Proposal, size_of

_DRAWS = 200
_WHOLE = 0.85  # the share of the template that a whole target has partners for
_STEP = 0.03  # of the template's size: the warp's Jacobian is wanted over a landmark's scatter


@dataclass(frozen=True)
class Task:
    template: Surface
    target: Surface
    landmarks: ndarray  # on the template, like `dense`; NaN where it has none
    dense: ndarray
    settings: dict[str, Any]
    seed: int
    lacks_scatter: bool = False  # so that the regions must come from the match's own posterior

    @cached_property
    def fingerprint(self) -> str:
        shapes = self.template, self.target
        arrays = [part for shape in shapes for part in (shape.vertices, shape.cells)]
        choices = [__version__, self.seed, self.settings, self.lacks_scatter]
        basis = hashlib.sha256(json.dumps(choices).encode())
        for array in (*arrays, self.landmarks, self.dense):
            basis.update(str((own := np.asarray(array, float)).shape).encode() + own.tobytes())
        return basis.hexdigest()[:32]


def proposal_of(fit: Fit, landmarks: ndarray, dense: ndarray) -> Proposal:
    """Carry points of the template through a fit of `shape_match`."""
    from bayeswarp.warps.sample import WarpSample

    stored, (count, axes) = Stored.of(fit), landmarks.shape
    sample, surfaces = WarpSample.of(fit, draws=_DRAWS), stored.surfaces
    assert surfaces is not None
    step = _STEP * size_of(surfaces.template)
    around = landmarks[:, None, None] + step * np.stack([np.eye(axes), -np.eye(axes)])
    ahead, behind = sample.mean(around.reshape(-1, axes)).reshape(around.shape).swapaxes(0, 1)
    points = sample.mean(np.vstack([landmarks, dense]))
    is_paired = np.isfinite(surfaces.misfit)
    offsets = (sample.apply(landmarks) - points[:count]).swapaxes(0, 1)
    return Proposal(
        points,
        offsets.mT @ offsets / len(sample),
        (ahead - behind) / (2 * step),
        stored.end.mean[is_paired],
        np.abs(surfaces.misfit[is_paired]),
        bool(surfaces.is_mirrored),
        bool(surfaces.is_ambiguous),
    )


def _propose(task: Task) -> bytes:
    """The content is sent back rather than written, so workers need no disk."""
    with task_warnings() as caught:
        model = bw.shape_match(task.template, task.target, **task.settings)
        is_doubted = bool(caught)
        # Over a missing part the warp is far less sure than it was between whole templates.
        is_partial = len(model.coords["paired_point"]) < _WHOLE * len(model.coords["landmark"])
        if task.lacks_scatter or is_partial:
            fit = bw.fit(model, "laplace", draws=_DRAWS, random_seed=task.seed, progressbar=False)
        else:
            fit = bw.fit(model, "map", progressbar=False)
        diagnostics = Stored.of(fit).diagnostics
        if diagnostics.interrupted:  # Ctrl-C was meant for all the fits
            raise KeyboardInterrupt
        if diagnostics.has_failed:
            raise ConvergenceError(" ".join(caught) or "The match did not converge.")
        proposal = proposal_of(fit, task.landmarks, task.dense)
    is_poor = is_doubted and not proposal.is_ambiguous
    return _packed(
        replace(proposal, is_poor=is_poor), [own for own in caught if ASK_NUTS not in own]
    )


def _packed(proposal: Proposal, messages: list[str]) -> bytes:
    values: dict[str, Any] = vars(proposal) | {"messages": np.array(messages, str)}
    np.savez(buffer := io.BytesIO(), **values)
    return buffer.getvalue()


def _unpacked(content: bytes) -> Proposal:
    with np.load(io.BytesIO(content)) as saved:
        values = {each.name: saved[each.name][()] for each in fields(Proposal)}
    return replace(Proposal(**values), messages=tuple(values["messages"].tolist()))


@dataclass
class Matcher:
    """Files in `folder` are named by all that they depend on, so none is ever out of date."""

    folder: Path | None
    executor: Executor | None
    advance: Callable[[], None]
    reused: int = 0

    def run(self, tasks: list[Task]) -> list[Proposal | str]:
        """Each task's proposal, or why it has none."""
        found: dict[int, Proposal | str] = {}
        for index, task in enumerate(tasks):
            if (kept := self._kept(task)) is not None:
                found[index] = kept
                self.reused += 1
                self.advance()
        pending = [index for index in range(len(tasks)) if index not in found]
        jobs = as_finished(_propose, [tasks[index] for index in pending], self.executor)
        with closing(jobs) as finished:
            for position, future in finished:
                index = pending[position]
                try:
                    content = future.result()
                except Exception as error:
                    found[index] = failure_text(error)
                else:
                    self._keep(tasks[index], content)
                    found[index] = _unpacked(content)
                self.advance()
        return [found[index] for index in range(len(tasks))]

    def _kept(self, task: Task) -> Proposal | None:
        if self.folder is None:
            return None
        try:
            return _unpacked((self.folder / f"{task.fingerprint}.npz").read_bytes())
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def _keep(self, task: Task, content: bytes) -> None:
        if self.folder is not None:
            with writing(self.folder):
                self.folder.mkdir(parents=True, exist_ok=True)
            write_bytes(content, self.folder / f"{task.fingerprint}.npz", overwrite=True)
