"""How far each landmark of a pair lies from where the others put it, with no further fit."""

import numpy as np
from numpy import ndarray

from bayeswarp.dynamics.gibbs import GibbsLaw
from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.geometry.tangents import Tangents
from bayeswarp.linear.small_deformation import Posterior
from bayeswarp.results.stored import Stored
from bayeswarp.warps.suggestions import noise_variances


def leave_one_out_errors(stored: Stored) -> ndarray:
    """Distances in the target, in the small-deformation limit and with the fit's scales.

    They are NaN for landmarks that are missing, repeated or suspect, and with control points.
    """
    if stored.is_carried:
        return np.full(stored.marks.sizes["landmark"], np.nan)
    template, frames = stored.template.mean, stored.mean_frames
    slides = (stored.fitted_marks or stored.fitted).mean - stored.fitted.mean
    residuals = np.nan_to_num(np.diff(frames.to_working(stored.marks.values - slides), axis=0))
    scales = stored.scales.means("length_scale", "beta", "nugget")
    scales["nugget"] += 1e-10  # the paper's model has none
    loading = GibbsLaw(template, scales, stored.settings.kernel).loading
    motions = Tangents().motions(template, stored.settings.align, shape_size(template))
    law = Posterior(loading @ loading.T, noise_variances(stored)[None], residuals, motions)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.linalg.norm((law.weights / law.held_out_precision)[0] @ frames.linear[1], axis=-1)
