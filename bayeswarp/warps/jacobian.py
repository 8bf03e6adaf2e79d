"""The Jacobian determinant of each warp, and the folds that it reveals."""

import warnings

import numpy as np
from numpy import ndarray

from bayeswarp.base.errors import FitWarning
from bayeswarp.warps.sample import WarpSample

# In length scales. It balances truncation against the tolerance to which warps are inverted.
_STEP = 1e-3
_CHECKED_POINTS, _CHECKED_DRAWS = 2000, 10
_VALUES_AT_ONCE, _POINTS_AT_ONCE = 2**21, 2**13


def overall_factors(sample: WarpSample) -> ndarray:
    """By which each draw's alignment changes every volume."""
    return np.abs(np.linalg.det(sample.alignment.linear))


def determinants(sample: WarpSample, points: ndarray, batch: slice = slice(None)) -> ndarray:
    """(draw, point). A reflection that was asked for is not a fold, so its sign goes."""
    step = _STEP * min(sample.reach, sample.size)
    nudges = step * np.stack([np.eye(sample.axes), -np.eye(sample.axes)])
    nudged = points[:, None] + nudges[:, None]  # (side, point, direction, axis)
    moved = sample.apply(nudged.reshape(-1, sample.axes), batch).reshape(-1, *nudged.shape)
    signs = np.sign(np.linalg.det(sample.alignment.linear[batch]))[:, None]
    with np.errstate(invalid="ignore"):
        return signs * np.linalg.det((moved[:, 0] - moved[:, 1]) / (2 * step))


def determinant_summary(
    sample: WarpSample, points: ndarray, relative: bool = True, level: float = 0.9
) -> dict[str, ndarray]:
    """Posterior summaries of det DΦ at each point. Warns of any fold."""
    size = int(np.clip(_VALUES_AT_ONCE // len(sample), 1, _POINTS_AT_ONCE))
    groups = [points[first : first + size] for first in range(0, len(points), size)]
    batches, parts = sample.batches(2 * groups[0].size), []
    divisor = overall_factors(sample)[:, None] if relative else 1.0
    with sample.progress.bar("Measuring expansion", len(groups) * len(batches)) as advance:
        for group in groups:
            values = np.empty((len(sample), len(group)))
            for batch in batches:
                values[batch] = determinants(sample, group, batch)
                advance()
            parts.append(_summary(values / divisor, level))
    is_absent = np.isnan(points).any(-1)
    summary = {
        name: np.where(is_absent, np.nan, np.concatenate([part[name] for part in parts]))
        for name in parts[0]
    }
    _report(points, summary["fold_probability"])
    return summary


def interval_of(draws: ndarray, level: float = 0.9) -> ndarray:
    """The low end, the median and the high end, along the first axis. One draw has no ends."""
    # These plotting positions leave a new draw outside with just the stated probability.
    found = np.quantile(draws, 0.5 + level * np.arange(-1, 2) / 2, 0, method="weibull")
    found[::2] *= 1.0 if len(draws) > 1 else np.nan
    return found


def _summary(values: ndarray, level: float) -> dict[str, ndarray]:
    if_drawn = 1.0 if len(values) > 1 else np.nan
    low, median, high = interval_of(values, level)
    return {
        "mean": values.mean(0),
        "sd": values.std(0, ddof=len(values) > 1) * if_drawn,
        "expansion_probability": (values > 1).mean(0) * if_drawn,
        # NaN at a real point means that the warp could not be inverted there.
        "fold_probability": (~(values > 0)).mean(0),
        "low": low,
        "median": median,
        "high": high,
    }


def check_folds(sample: WarpSample, points: ndarray) -> None:
    """Warn if a few of the draws fold at an even selection of the points. Bending cannot."""
    chosen = np.linspace(0, len(points) - 1, min(len(points), _CHECKED_POINTS)).astype(int)
    determinant_summary(sample.plain.thinned(_CHECKED_DRAWS), points[chosen])


def _report(points: ndarray, probability: ndarray) -> None:
    if folded := int((probability > 0).sum()):
        worst = np.nanargmax(probability)
        place = ", ".join(f"{value:.4g}" for value in points[worst])
        warnings.warn(
            f"The warp folds at {folded} of {len(points)} points checked, most often near "
            f"({place}), in {probability[worst]:.1%} of draws. Fit again with more steps or a "
            "larger length_scale, and check for swapped landmarks.",
            FitWarning,
            stacklevel=4,
        )
