"""Choose the coordinates in which NUTS works, by how nearly each makes the posterior normal."""

from dataclasses import replace

import numpy as np
from numpy import ndarray

from bayeswarp.base.progress import SILENT, Progress
from bayeswarp.inference import time_steps
from bayeswarp.inference.block_matrices import Arrow, Root
from bayeswarp.inference.matrix_t.tails import with_own_scales
from bayeswarp.inference.mode import Mode
from bayeswarp.inference.sampling.free_scales import with_free_scales, with_whitened_scales
from bayeswarp.inference.sampling.shear import Shears
from bayeswarp.inference.sampling.whitening import LinearMap, Whitened

_PILOT_DRAWS, _CURVATURE_PAIRS = 8, 4
_SMALL = 200  # unknowns, up to which more draws and Hessians cost little
_SHARES = (0.5, 0.75, 0.9, 0.98, 0.995)
# A shear makes a gradient up to twice as dear, and is one more form of model to compile. So the
# misfit without it must be large, and it must take away most of that.
_WORTH_MENDING, _LEAST_GAIN = 0.25, 2.0
_WORTH_MENDING_IF_SMALL = 0.75  # with few unknowns, NUTS takes only a few steps up to this


def whitened_about(mode: Mode, rng: np.random.Generator, progress: Progress) -> Whitened:
    assert mode.root is not None
    density, hints, scales = mode.density.exact(), mode.density.hints, len(mode.density.held)
    is_small = len(mode.point) <= _SMALL
    pilot = rng.standard_normal((_PILOT_DRAWS * (4 if is_small else 1), len(mode.point) + scales))

    def by(root: Root) -> Whitened:
        root = with_own_scales(mode.density, mode.point, root, progress)
        return Whitened(density, density, mode.point, LinearMap.of(root))

    whitened = with_free_scales(mode, by(mode.root).linear) if scales else by(mode.root)
    best = plain = misfit(whitened, pilot)
    if hints.straighten and plain > (_WORTH_MENDING_IF_SMALL if is_small else _WORTH_MENDING):
        noise = hints.held_scales.get("noise") if hints.follow_scales and scales else None
        shears = Shears(whitened, scales, noise)
        for share in progress.track(_SHARES, "Flattening"):
            found = misfit(sheared := shears.sheared(share), pilot)
            if found < best and _LEAST_GAIN * found < plain:
                whitened, best = sheared, found
    # It comes last because it would hide a curved sheet, by keeping the pilot near the mode.
    if is_small and mode.converged and not scales and best == plain:
        whitened = by(_root_of_mean_curvature(mode, pilot[:_CURVATURE_PAIRS]))
        best = misfit(whitened, pilot)
    if scales and not hints.follow_scales:
        whitened = with_whitened_scales(whitened, pilot)
        best = misfit(whitened, pilot)
    # Draws need less accuracy than the search for their mode did.
    fewer = time_steps.with_fewest_steps(
        whitened.density, whitened.points(pilot), time_steps.OVER_DRAWS
    )
    return replace(whitened.with_data(**fewer.overrides), misfit=best)


def _root_of_mean_curvature(mode: Mode, shifts: ndarray) -> Root:
    """Over antithetic draws. It sets the step, so NUTS gains even where the misfit grows."""
    assert mode.root is not None
    points = mode.point + mode.root.times(np.vstack([shifts, -shifts]))
    hessians = [vars(mode.density.hessian(point, SILENT)).values() for point in points]
    mean = Arrow(*(np.mean(parts, 0) for parts in zip(*hessians, strict=True)))
    if not mean.is_finite():
        return mode.root
    return mode.density.coupled(mean, mode.point, SILENT).inverse_root()


def misfit(whitened: Whitened, draws: ndarray) -> float:
    """The sd of each entry of the gradient, less a standard normal's, as a root mean square."""
    gaps = np.array([whitened.logp_and_gradient(draw)[1] + draw for draw in draws])
    return float(np.nan_to_num(np.sqrt(gaps.var(0, ddof=1).mean()), nan=np.inf, posinf=np.inf))
