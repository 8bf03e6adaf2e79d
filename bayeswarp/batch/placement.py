"""Place landmarks on new shapes, by matching marked templates to them."""

import os
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.base.checks import (
    Seed,
    check_choice,
    check_count,
    check_level,
    check_positive,
    seed_from,
)
from bayeswarp.base.errors import FitWarning, InputError
from bayeswarp.base.executors import task_warnings
from bayeswarp.base.progress import Progress
from bayeswarp.base.settings import ALIGNMENTS
from bayeswarp.batch.placement_folder import PlacementFolder
from bayeswarp.batch.proposals import Matcher, Task
from bayeswarp.batch.templates import Templates, named_shapes, read_shape
from bayeswarp.geometry.landmarks import listed
from bayeswarp.geometry.surfaces import Surface
from bayeswarp.studies.consensus import UNUSUAL, Consensus, Proposal, size_of, touching_distance
from bayeswarp.studies.placed import DONE, FAILED, Placed, placed_dataset

_VERTICES_AT_ONCE = 2_000_000  # of the targets that are held in memory


def place_landmarks(
    templates: Any,
    landmarks: Any,
    targets: Any,
    *,
    reflect: bool = False,
    align: str = "similarity",
    level: float = 0.9,
    tolerance: float | None = None,
    dense: int = 0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    executor: Executor | None = None,
    random_seed: Seed = 0,
    progressbar: bool = True,
) -> xr.Dataset:
    """Carry landmarks from marked templates to new shapes, with a credible region for each.

    Every template is matched to every target by `shape_match`. Matches that
    the others outvote are left out, and the rest are averaged. A landmark also strays along the
    surface in ways that no match can see. That scatter is learned by leave-one-out
    cross-validation among the templates, so one template's regions leave it out.

    Parameters
    ----------
    templates, targets
        Meshes, outlines or clouds, as for `shape_match`: one, a list, a folder, or a dict by name.
        A target that fails is reported, and does not stop the rest.
    landmarks : array_like, (template, landmark, axis), or paths
        Paired with the templates by name if all their names are there, and otherwise in order.
        NaN marks a missing landmark.
    reflect : bool
        Allow mirror images, as when left and right bones are mixed.
    align : {"none", "rigid", "similarity", "affine"}
        As for `shape_match`.
    level : float
        The probability of each landmark's region.
    tolerance : float, optional
        List a landmark for checking if its region reaches further than this. By default, twice as
        far as the median one on its shape.
    dense : int
        Also carry this many evenly spread points of the first template. They get no regions.
    out : path, optional
        A folder for the report, tables and a Slicer file for each target. Each match is kept there
        as it finishes, so calling again resumes, or adds templates and targets.
    overwrite : bool
        Replace files in `out` that were edited since they were written, or are not ours.
    executor : concurrent.futures.Executor, optional
        Local processes by default. Workers need no access to the files.
    random_seed : int or numpy.random.Generator
        Fixed by default, so that matches can be reused.
    progressbar : bool

    Returns
    -------
    xarray.Dataset
        By `specimen`, each in its own frame: the `landmarks`, their `sd` and `covariance`. A region
        holds the points within a Mahalanobis distance of `radius`, and its longest semi-axis is
        `reach`. A person should look where `check` is true, for the `reason` given.
        Each target has a `status` ("done", "doubtful" or "failed"), `messages`, its rms `misfit`,
        the templates `used`, and whether it is `mirrored` from the first. `template_error` is each
        template's error when left out. `bw.population` takes the whole Dataset.

    Warns
    -----
    FitWarning
        If a target failed or is doubtful, or the regions leave out the scatter.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> outlines, marks = bw.shapes.leaves(3)
    >>> placed = bw.place_landmarks(outlines[:2], marks[:2], outlines[2:])
    >>> placed["landmarks"].shape, placed["status"].item()
    ((1, 8, 2), 'done')
    """
    check_level(level)
    check_choice("align", align, ALIGNMENTS)
    check_count("dense", dense, least=0)
    if tolerance is not None:
        check_positive("tolerance", tolerance)
    seed, shapes = seed_from(random_seed), named_shapes(targets, "target")
    folder = None if out is None else PlacementFolder.checked(out, list(shapes), overwrite)
    marked = Templates.of(templates, landmarks)

    settings = {"reflect": bool(reflect), "align": align}
    count, found = len(marked.surfaces), dict[str, Placed]()
    with Progress(progressbar).bar("Matches", count * (count - 1 + len(shapes))) as advance:
        matcher = Matcher(folder.matches if folder else None, executor, advance)
        placer = _Placer.learn(marked, matcher, settings, seed, dense)
        for group in _read_in_groups(shapes, marked.marks.sizes["axis"], found):
            found |= placer.place(group, level, tolerance)

    in_order = {name: found[name] for name in shapes}
    placed = placed_dataset(in_order, marked.marks, marked.names, placer.dense.shape[1], level)
    placed["template_error"] = ("template", "landmark"), placer.errors
    placed.attrs |= {"random_seed": seed, "reused": matcher.reused}
    doubts = [*placer.messages, *_doubts(placed)]
    if folder is not None:
        folder.write(placed, doubts)
    for message in doubts:
        warnings.warn(message, FitWarning, stacklevel=2)
    return placed


_Group = list[tuple[Surface, list[str]]]  # targets, each with what was said on reading it


def _read_in_groups(
    shapes: dict[str, Any], axes: int, failed: dict[str, Placed]
) -> Iterator[_Group]:
    group: _Group = []
    for name, shape in shapes.items():
        try:
            with task_warnings() as notices:
                surface = read_shape(shape, name)
            if surface.axes != axes:
                raise InputError(f"It is {surface.axes}D, but the templates are {axes}D.")
        except InputError as error:
            failed[name] = Placed(messages=[str(error)])
            continue
        group.append((surface, notices))
        if sum(len(surface.vertices) for surface, _ in group) > _VERTICES_AT_ONCE:
            yield group
            group = []
    yield group


@dataclass
class _Placer:
    """The templates, and what matching them to each other has shown."""

    marked: Templates
    matcher: Matcher
    settings: dict[str, Any]
    seed: int
    dense: ndarray  # (template, point, axis)
    residuals: ndarray  # (template, landmark, axis)
    errors: ndarray  # (template, landmark)
    misfits: ndarray  # (template,), as shares of its size
    is_mirrored: ndarray  # (template,), from the first
    messages: list[str]

    @classmethod
    def learn(
        cls, marked: Templates, matcher: Matcher, settings: dict[str, Any], seed: int, dense: int
    ) -> "_Placer":
        """Leave out one template at a time, and place its landmarks from the others."""
        first, marks = marked.surfaces[0], marked.marks.values
        points = first.even_points(dense) if dense else np.empty((0, first.axes))
        count = len(marks)
        self = cls(
            *(marked, matcher, settings, seed),
            dense=np.stack([points, *[points * np.nan] * (count - 1)]),
            residuals=np.full(marks.shape, np.nan),
            errors=np.full(marks.shape[:2], np.nan),
            misfits=np.full(count, np.nan),
            is_mirrored=np.zeros(count, bool),
            messages=[],
        )
        pairs = list(permutations(range(count), 2))
        results = matcher.run([self._task(one, marked.surfaces[other]) for one, other in pairs])
        lost = []
        for index, surface in enumerate(marked.surfaces):
            own = {pair[0]: r for pair, r in zip(pairs, results, strict=True) if pair[1] == index}
            found, used = self._consensus(surface, own)
            lost += [f"{marked.names[one]} to {surface.name}" for one in own if one not in used]
            if found is None:
                continue
            self.residuals[index] = found.held_out_residuals(marks[index])
            self.errors[index] = np.linalg.norm(found.landmarks - marks[index], axis=1)
            self.misfits[index] = found.misfit / size_of(surface)
            if index:
                self.dense[index] = found.dense
                self.is_mirrored[index] = self._is_mirrored({k: used[k] for k in used if k < index})
        if lost:
            self.messages.append(
                f"These matches between templates failed, and were left out: {listed(lost)}. Check "
                "those templates and their landmarks" + _or_reflect(settings)
            )
        return self

    def _task(self, index: int, target: Surface, lacks_scatter: bool = False) -> Task:
        points = self.marked.marks.values[index], self.dense[index].copy()
        template = self.marked.surfaces[index]
        return Task(template, target, *points, self.settings, self.seed, lacks_scatter)

    def _consensus(
        self, surface: Surface, results: dict[int, Proposal | str]
    ) -> tuple[Consensus | None, dict[int, Proposal]]:
        """With the proposals that it rests on, by template."""
        made = {index: own for index, own in results.items() if isinstance(own, Proposal)}
        if not made:
            return None, {}
        found = Consensus(surface, list(made.values()), self.marked.is_on_surface)
        return found, {k: made[k] for k, kept in zip(made, found.is_sound, strict=True) if kept}

    def _is_mirrored(self, used: dict[int, Proposal]) -> bool:
        votes = sum(own.is_mirrored != self.is_mirrored[index] for index, own in used.items())
        return bool(2 * votes > len(used))

    def place(self, group: _Group, level: float, tolerance: float | None) -> dict[str, Placed]:
        every = range(len(self.marked.surfaces))
        is_bare = np.isnan(self.residuals).all((1, 2)).tolist()
        tasks = [self._task(k, own, is_bare[k]) for own, _ in group for k in every]
        results = iter(self.matcher.run(tasks))
        return {
            surface.name: self._placed(
                surface, {k: next(results) for k in every}, notices, level, tolerance
            )
            for surface, notices in group
        }

    @one_blas_thread()
    def _placed(
        self,
        surface: Surface,
        results: dict[int, Proposal | str],
        notices: list[str],
        level: float,
        tolerance: float | None,
    ) -> Placed:
        found, used = self._consensus(surface, results)
        messages = notices + [
            f"The match from {self.marked.names[index]} "
            + (f"failed: {own}" if isinstance(own, str) else "was outvoted, and left out.")
            for index, own in results.items()
            if index not in used
        ]
        if found is None:
            return Placed(messages=messages)
        made = [index for index, own in results.items() if isinstance(own, Proposal)]
        regions = found.regions(self.residuals[made], level, tolerance)
        usual = np.fmax.reduce(self.misfits) * size_of(surface)
        doubts = {
            "ambiguous pose": 2 * sum(own.is_ambiguous for own in used.values()) > len(used),
            "poor match": any(own.is_poor for own in used.values())
            or found.misfit > np.maximum(UNUSUAL * usual, touching_distance(surface)),
            "most matches failed": 2 * len(used) < len(results),
        }
        doubt = next((name for name, holds in doubts.items() if holds), "")
        messages += dict.fromkeys(text for own in used.values() for text in own.messages)
        placed = Placed.of(found, regions, doubt, messages)
        more = {"mirrored": self._is_mirrored(used), "used": [index in used for index in results]}
        return replace(placed, arrays=placed.arrays | more)


def _or_reflect(settings: dict[str, Any]) -> str:
    return "." if settings["reflect"] else "; mirror images need reflect=True (--reflect)."


def _doubts(placed: xr.Dataset) -> Iterator[str]:
    names, status = placed.specimen.values, placed["status"].values
    if (is_failed := status == FAILED).any():
        why = placed["messages"].values[is_failed][0]
        yield f"No landmarks were placed on {listed(names[is_failed])}. {why}"
    if (is_doubtful := ~is_failed & (status != DONE)).any():
        yield f"The matches to {listed(names[is_doubtful])} are doubtful; check every landmark."
    if (is_bare := ~is_failed & ~placed["has_scatter"].values).any():
        cause = f"With no other template to test against, the regions on {listed(names[is_bare])}"
        if placed.sizes["template"] == 1:
            cause = "With one template, the regions"
        yield (
            f"{cause} leave out how far each landmark strays along the surface, and are too small. "
            "Mark more templates, about five, to have that learned."
        )
