"""Mistakes in a population's sample that its superimposed shapes give away."""

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree

from bayeswarp.base.errors import InputError
from bayeswarp.base.messages import warn_of_data
from bayeswarp.design.study_design import SIZE, SIZE_ALIASES, Design, Request, covariate_names
from bayeswarp.geometry.alignment import aligned_to, pose_generators
from bayeswarp.geometry.displacements import flat
from bayeswarp.geometry.landmarks import listed, specimen_titles
from bayeswarp.linear.least_squares import group_means
from bayeswarp.preparation.prepared import Aligned

_ROUNDING = 1e-4  # shape sizes: more than files round away, and less than anyone can mark again
_CHANCE = 1e-3  # that two of the specimens are as close as copies
_SEARCHED = 8  # coordinates; a k-d tree is slow in many more
_SCALED = 0.1  # of the variation in size that the shapes' own variation would cause
# Intraclass correlations. Labels that unrelated specimens share have one of about zero. A poor one
# may be mere marking error, unless some finer grouping has a good one.
_NONE, _POOR, _GOOD = 0.1, 0.25, 0.5


def shape_dimension(aligned: Aligned) -> int:
    (_, landmarks, axes), align = aligned.working.shape, aligned.settings.align
    dimension = landmarks * axes - len(pose_generators(align, axes, 1.0)[0])
    if dimension < 1:
        raise InputError(
            f"With align={align!r}, any {landmarks} landmarks can be superimposed exactly, so no "
            "shape is left after alignment. Use more landmarks, or a simpler alignment."
        )
    return dimension


def _rows(aligned: Aligned) -> ndarray:
    """Each set less the mean, with zeros for missing landmarks."""
    return flat(np.nan_to_num(aligned.working - np.nanmean(aligned.working, 0)))


def count_copies(aligned: Aligned, dimension: int) -> int:
    """The sets that repeat an earlier one, with a warning if there are any."""
    rows = _rows(aligned)
    size = aligned.size * np.sqrt(aligned.working.shape[1])
    # Many specimens with few landmarks crowd together.
    by_chance = min((_CHANCE / len(rows) ** 2) ** (1 / dimension), 0.01)
    radius = np.clip(by_chance * np.sqrt(rows.var(0).sum()), 1e-10 * size, _ROUNDING * size)
    tree = KDTree(rows[:, :: -(-rows.shape[1] // _SEARCHED)])
    is_open = np.isfinite(tree.query(tree.data, [2], distance_upper_bound=radius)[0][:, 0])
    titles, groups, count = specimen_titles(aligned.sets), [], 0
    for index in np.flatnonzero(is_open):
        if is_open[index]:
            near = np.sort(tree.query_ball_point(tree.data[index], radius))
            same = near[np.linalg.norm(rows[near] - rows[index], axis=1) < radius]
            count += int(is_open[same].sum()) - 1
            is_open[same] = False
            groups += [listed(titles[same], 4).replace(", ", " = ")] * (len(same) > 1)
    if groups:
        warn_of_data(
            f"Some sets have the same shape, and seem to be copies: {listed(groups)}. Each counts "
            "as independent evidence, so intervals and p-values are too small. Keep one of each."
        )
    return count


def doubt_size(aligned: Aligned, dimension: int) -> None:
    """Procrustes scaling leaves a size of 1, cos ρ or 1 / cos ρ, at a distance ρ from the mean."""
    marks, mean = aligned.sets.to_numpy(), np.nanmean(aligned.working, 0)
    if len(marks := marks[~np.isnan(marks).any((1, 2))]) < 4:
        return
    sizes, mean = np.sqrt(marks.var(1).sum(-1)), mean - mean.mean(0)
    if not sizes.all():
        return
    shapes = flat(aligned_to(mean, marks, "similarity", aligned.settings.reflect))
    shapes /= np.linalg.norm(mean)
    cosines = shapes @ (centre := shapes.mean(0)) / np.linalg.norm(centre)
    least = min((sizes * cosines**power).std() for power in (-1, 0, 1)) / sizes.mean()
    if least < _SCALED * np.sqrt(shapes.var(0).sum() / dimension):
        known = [name for name in covariate_names(aligned.sets) if name.lower() in SIZE_ALIASES]
        warn_of_data(
            f"The sets seem to be scaled to one size already, so {SIZE} says nothing of how large "
            "the specimens were. In its place, use "
            + (f"the covariate {known[0]}." if known else "a covariate with the original sizes.")
        )


def doubt_individuals(aligned: Aligned, design: Design, request: Request) -> None:
    """Labels that restart in each litter or site pool different specimens as replicates."""
    if not design.has_replicates or len(design.individuals) < 2:
        return
    rows, owner, name = _rows(aligned), design.owner, request.individual
    if design.rater is not None:
        rows -= group_means(design.rater, rows - group_means(owner, rows)[owner])[design.rater]
    opening = f"Sets that share a value of {name} differ about as much as different individuals do"
    for other in covariate_names(aligned.sets):
        codes = np.unique(aligned.sets[other].values.astype(str), return_inverse=True)[1]
        _, firsts, cells = np.unique(
            owner * len(rows) + codes, return_index=True, return_inverse=True
        )
        if (
            other != request.rater
            and len(design.individuals) < len(firsts) < len(rows)
            and _repeatability(rows, cells) > _GOOD
            and _repeatability(group_means(cells, rows), owner[firsts]) < _POOR
        ):
            return warn_of_data(
                f"{opening}, unless they share {other} too. If the names restart in each {other}, "
                f"make them unique by joining the two. If {other} says who marked, give it as "
                "rater= (--rater)."
            )
    if _repeatability(rows, owner) < _NONE:
        warn_of_data(
            f"{opening}, and all of that is taken for marking error. If the names restart in each "
            "group, give each individual a name of its own. For repeated measures, as at several "
            f"ages, add (1 | {name}) to the formula in place of individual=."
        )


def _repeatability(rows: ndarray, codes: ndarray) -> float:
    """An intraclass correlation from medians, which a few gross errors leave alone."""
    counts = np.bincount(codes)[codes]
    within = ((rows - group_means(codes, rows)[codes]) ** 2).sum(1)
    within = (within * counts)[counts > 1] / (counts[counts > 1] - 1)
    total = np.median(((rows - rows.mean(0)) ** 2).sum(1)) * len(rows) / (len(rows) - 1)
    return float(1 - np.median(within) / total) if total else 1.0
