"""MAP, and the Gaussian approximation about it."""

import math
from dataclasses import replace

import numpy as np
from numpy import ndarray
from scipy.linalg import cholesky, solve_triangular

from bayeswarp.base.fit_options import Options
from bayeswarp.base.messages import log
from bayeswarp.base.progress import Progress
from bayeswarp.base.threads import in_threads
from bayeswarp.inference import rough_laplace, time_steps
from bayeswarp.inference.block_matrices import Root
from bayeswarp.inference.curved_draws import straightened
from bayeswarp.inference.density import Density
from bayeswarp.inference.laplace_check import PAIRS, doubt, doubt_problems
from bayeswarp.inference.matrix_t.gaussian import Learning
from bayeswarp.inference.matrix_t.modes import integrated_mode, matrix_t_mode
from bayeswarp.inference.matrix_t.tails import Tails, with_own_scales
from bayeswarp.inference.mode import Mode, find_mode
from bayeswarp.inference.outcome import Outcome
from bayeswarp.inference.pareto import pareto_k

_PROBE = 0.1  # posterior sds
_LENGTH_ERROR = 0.03  # in the sd of the draws' squared lengths


def run_map(density: Density, options: Options, _: np.random.Generator) -> Outcome:
    if density.graph.matrix_t is None:
        mode = find_mode(density, options.progress, options.max_iterations, need_hessian=False)
    else:
        mode = matrix_t_mode(density, options)
    error = time_steps.step_error(mode.density, mode.point[None])
    problems = mode.problems + time_steps.step_problems(mode.density, error)
    figures = mode.figures | {"step_error": error}
    return Outcome(mode.density, mode.point[None, None], problems, figures, mode)


def mode_with_steps_for_draws(density: Density, options: Options, rng: np.random.Generator) -> Mode:
    """Draws carry more momentum than the mode, and may need more steps."""
    if density.graph.matrix_t is None:
        mode = find_mode(density, options.progress, options.max_iterations)
    else:
        mode = integrated_mode(density, options)
    pilot = rng.standard_normal((time_steps.DRAWS_CHECKED, density.layout.size))
    for _ in range(3):
        assert mode.root is not None
        error = time_steps.step_error(mode.density, mode.point + mode.root.times(pilot))
        finer = time_steps.with_more_steps(mode.density, error, time_steps.OVER_DRAWS)
        if finer is None or not mode.converged:
            break
        mode = find_mode(finer, options.progress, options.max_iterations, near=mode)
    return mode


def _half_of_normals(count: int, size: int, rng: np.random.Generator) -> ndarray:
    """Draws to be paired with their negatives; their covariance is exact if there are enough."""
    normals = rng.standard_normal((half := -(-count // 2), size))
    if half < 1.5 * size + 10:
        return normals
    # Whitening makes their lengths too alike, so that a sum of squares would look too certain.
    # Restoring those and whitening again leaves `size / half` of that fault each time.
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    for _ in range(math.ceil(math.log(_LENGTH_ERROR, size / half))):
        normals *= lengths / np.linalg.norm(normals, axis=1, keepdims=True)
        factor = cholesky(normals.T @ normals / half, lower=True)
        normals = solve_triangular(factor, normals.T, lower=True).T
    return normals


def _marginal_centre(mode: Mode, root: Root, tails: Tails, progress: Progress) -> ndarray:
    """One Newton step to the mode of the shared variables with the blocks integrated out.

    The joint mode ignores how each block's volume depends on the shared variables. That bias does
    not shrink with more blocks, while the sd does. The volumes' gradient is a sum of third
    derivatives: second differences of the gradient, along one direction in every block at once.
    """
    density, layout = mode.density, mode.density.layout
    density = density.frozen() if isinstance(density, Learning) else density
    pull = -2 * layout.local_size * density.logp_and_gradient(mode.point)[1]
    pulls = np.empty((layout.local_size, layout.size))

    def probe(entry: int) -> None:
        move = np.append(np.zeros(layout.shared_size), _PROBE * root.local[..., entry])
        pulls[entry] = sum(density.logp_and_gradient(mode.point + m)[1] for m in (move, -move))
        advance()

    with progress.bar("Centring", layout.local_size) as advance:
        in_threads(probe, range(layout.local_size))
    pull += pulls.sum(0)
    step = root.transposed_times(pull / (2 * _PROBE**2))
    step[layout.shared_size :] = 0
    step[: layout.shared_size] += tails.pull
    return mode.point + root.times(step * ~root.bent)


def _antithetic(half: ndarray) -> ndarray:
    return np.vstack([half, -half])


def _in_pairs(rows: ndarray) -> ndarray:
    return rows.reshape(2, -1, rows.shape[-1]).swapaxes(0, 1)


def run_laplace(density: Density, options: Options, rng: np.random.Generator) -> Outcome:
    if rough_laplace.is_wanted(density, options.hessian):
        outcome = rough_laplace.run_rough_laplace(density, options, rng)
        if options.hessian != "auto" or not rough_laplace.should_give_way(outcome):
            return outcome
        log.info("The deformation is large, so the exact Hessian is used, which takes longer.")
    kind = "exact" if options.hessian == "auto" else options.hessian
    mode, progress = mode_with_steps_for_draws(density, options, rng), options.progress
    density, hessian, root = mode.density, mode.hessian, mode.root
    if kind == "gauss-newton" or hessian is None:
        hessian, root = density.hessian(mode.point, progress, gauss_newton=True), None
        hessian = density.coupled(hessian, mode.point, progress)
    if root is None or root.bent.any():
        root = hessian.inverse_root("drop")
    tails = Tails.of(density, mode.point, root, progress)
    centre = mode.point
    if density.hints.integrate_blocks and density.layout.blocks and mode.converged:
        centre = _marginal_centre(mode, root, tails, progress)
    root = with_own_scales(density, mode.point, root, progress)

    count = options.draws_or(1000)
    half = _half_of_normals(max(count, 2 * PAIRS[-1]), density.layout.size, rng) * ~root.bent
    normals = _antithetic(tails.added_to(half, rng))
    points = centre + root.times(normals)
    density = density.exact()
    log_weights = density.logp(points, progress) - tails.log_density(normals)
    shape = pareto_k(np.nan_to_num(log_weights, nan=-np.inf, neginf=-np.inf))
    if density.hints.straighten and not root.bent.any():
        points = straightened(density, centre, hessian, points, progress)
    shifts = _in_pairs(normals)[: PAIRS[-1]]
    doubted = doubt(density, centre, root, shifts, tails, _in_pairs(points))
    pairs = -(-count // 2)
    points = _in_pairs(points)[:pairs].reshape(2 * pairs, -1)[rng.permutation(2 * pairs)[:count]]

    error, dropped = time_steps.step_error(density, points), int(root.bent.sum())
    problems = mode.problems + time_steps.step_problems(density, error)
    if dropped:
        problems.append(
            f"{dropped} eigenvalues of the {kind} Hessian were not positive and were "
            "dropped, so the uncertainty is too small in those directions. Use NUTS."
        )
    problems += doubt_problems(density, doubted)
    figures = {"hessian": kind, "pareto_k": shape, "dropped_eigenvalues": dropped}
    figures |= replace(mode, density=density).figures
    figures |= {"step_error": error, "laplace_doubt": doubted}
    return Outcome(density, points[None], problems, figures, mode)
