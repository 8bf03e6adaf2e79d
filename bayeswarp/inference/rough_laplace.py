"""Laplace draws where the exact Hessian is too dear, from a model's small-deformation curvature."""

import numpy as np
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.base.fit_options import SMALL_DEFORMATION, Options
from bayeswarp.inference import time_steps
from bayeswarp.inference.curved_draws import closing_gaps, gap_sizes
from bayeswarp.inference.density import Density
from bayeswarp.inference.laplace_check import doubt_problems
from bayeswarp.inference.mode import affords_hessian, find_mode
from bayeswarp.inference.outcome import Outcome
from bayeswarp.preparation.hints import Curvature

_CLOSE_ENOUGH, _TOO_FAR = 0.08, 0.35  # noise sds, as root mean squares over a draw's landmarks
_MOST_GAIN = 4.0
_BEARABLE = 2500  # unknowns


def is_wanted(density: Density, hessian: str) -> bool:
    hints = density.hints
    is_possible = hints.curvature is not None and hints.settings["noise_model"] == "gaussian"
    if hessian == SMALL_DEFORMATION and not is_possible:
        raise InputError(
            f"hessian={SMALL_DEFORMATION!r} is for bw.first_splitting as it was built, with "
            "Gaussian noise."
        )
    return hessian == SMALL_DEFORMATION or (
        hessian == "auto" and is_possible and not affords_hessian(density)
    )


def should_give_way(outcome: Outcome) -> bool:
    """Whether it has failed, on a model whose exact Hessian would take no more than minutes."""
    return not outcome.figures["draw_gap"] < _TOO_FAR and outcome.points.shape[-1] <= _BEARABLE


def _on_the_data(
    density: Density, mode: ndarray, curvature: Curvature, shifts: ndarray, options: Options
) -> tuple[ndarray, ndarray]:
    """Points with their landmarks where the curvature's slopes put them, and the last gaps seen.

    `shifts` come in mirrored pairs.
    """
    assert density.hints.fitted is not None
    seen = density.hints.fitted.seen[..., None]

    def fitted_at(points: ndarray) -> ndarray:
        return seen * density.fitted(points, options.progress)

    points, wanted = mode + shifts, fitted_at(mode[None]) + curvature.fitted_change(shifts)
    # The gap is mostly of second order, so a draw's mirror image has the same.
    gaps = np.nan_to_num(wanted[::2] - fitted_at(points[::2]))
    twins = np.arange(len(points)) // 2
    points += curvature.closing(gaps)[twins]
    # A last correction is made without looking. One draw in 32 shows how much that will gain.
    few = slice(None, None, 32)
    gain = (
        gap_sizes(gaps[twins[few]]).mean() / gap_sizes(wanted[few] - fitted_at(points[few])).mean()
    )
    aim = _CLOSE_ENOUGH * np.clip(np.nan_to_num(gain), 1, _MOST_GAIN)
    points, gaps = closing_gaps(points, wanted, fitted_at, curvature.closing, aim)
    sizes = gap_sizes(gaps)
    gaps[~(sizes <= aim)] = 0
    return points + curvature.closing(gaps), sizes


def run_rough_laplace(density: Density, options: Options, rng: np.random.Generator) -> Outcome:
    mode = find_mode(density, options.progress, options.max_iterations, need_hessian=False)
    density, curvature = mode.density, mode.density.curvature(mode.point)
    count = options.draws_or(1000)
    half = curvature.times(rng.standard_normal((-(-count // 2), density.layout.size)))
    shifts = np.stack([half, -half], 1).reshape(-1, density.layout.size)[:count]

    # Draws carry more momentum than the mode, and may need more steps.
    error = time_steps.step_error(density, mode.point + shifts)
    density = time_steps.with_more_steps(density, error, time_steps.OVER_DRAWS) or density
    points, gaps = _on_the_data(density, mode.point, curvature, shifts, options)
    if density is not mode.density:
        error = time_steps.step_error(density, points)
    problems, gap = mode.problems + time_steps.step_problems(density, error), float(gaps.mean())
    if not gap < _TOO_FAR:
        problems.append(
            f"Laplace's draws stray by {gap:.2g} noise sds from where its curvature puts their "
            "landmarks, so the error bars are too wide. Try a larger beta or nugget, or "
            "hessian='exact' (--hessian exact).",
        )
    problems += doubt_problems(density)
    figures = {"hessian": SMALL_DEFORMATION, "step_error": error, "draw_gap": gap}
    figures |= {"pareto_k": np.nan, "laplace_doubt": np.nan, "dropped_eigenvalues": 0}
    return Outcome(density, rng.permutation(points)[None], problems, figures | mode.figures, mode)
