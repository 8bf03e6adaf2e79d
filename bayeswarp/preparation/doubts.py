"""Ways in which the models are known to mislead."""

import numpy as np
import xarray as xr
from scipy.special import chdtri

from bayeswarp.geometry.landmarks import listed, specimen_titles
from bayeswarp.preparation.prepared import Aligned, Prepared

_DRIFT_CHANCE = 1e-3
_OPPOSED = -0.9  # the cosine between two landmarks' offsets before and after
_ASTRAY = 6.0  # noise sds
_APART = 4.0  # noise sds; nearer than that, the marks may simply be out


def drifted_average(posterior: xr.Dataset) -> list[str]:
    """A shared momentum can buy every set a little more room, and with many sets that pays."""
    if "whitened_momenta" not in posterior:
        return []
    shared = posterior["whitened_momenta"].mean(("chain", "draw")).to_numpy()
    if not (shared**2).sum() > chdtri(shared.size, _DRIFT_CHANCE):
        return []
    return [
        "The average has drifted away from the sets: their shared momentum is "
        f"{np.sqrt((shared**2).mean()):.2g} times what its prior expects. The paper's multi-set "
        "model does this when there are many sets. Use the population model."
    ]


def landmarks_passing(aligned: Aligned, noise: float) -> str | None:
    """Two that change places must go round each other, and each way is a mode."""
    pair = aligned.working
    passing = np.zeros(pair.shape[1], bool)
    for index in range(len(passing)):
        before, after = pair - pair[:, index, None]
        lengths = np.linalg.norm([before, after], axis=-1)
        are_opposed = (before * after).sum(-1) < _OPPOSED * lengths.prod(0)
        passing[index] = (are_opposed & (lengths.min(0) > _APART * noise)).any()
    if not passing.any():
        return None
    names = listed(aligned.sets.landmark.values[passing])
    return f"landmarks {names} change places, and could go round each other either way"


def path_doubts(known: list[str], prepared: Prepared, posterior: xr.Dataset) -> list[str]:
    """Those `known` already, and for a series the marks that its paths pass far from."""
    sets = prepared.aligned.sets
    if prepared.aligned.is_pair:
        return known
    misses = np.linalg.norm(posterior["fitted"].values.mean((0, 1)) - sets.values, axis=-1)
    misses = np.nan_to_num(misses) / (prepared.estimate.scales["noise"] * prepared.marked_noise)
    places = sorted(np.argwhere(misses > _ASTRAY), key=lambda place: -misses[*place])
    if not places:
        return known
    titles = specimen_titles(sets)
    names = (f"{sets.landmark.values[j]} (set {titles[i]})" for i, j in places)
    return [
        *known,
        f"Suspected outliers, far from the fitted path, worst first: {listed(names, 40)}. Check "
        "them and their times, or pass noise_model='student-t' (--noise-model student-t).",
    ]
