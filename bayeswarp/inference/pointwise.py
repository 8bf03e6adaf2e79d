"""The pointwise log-likelihood that cross-validation by importance sampling needs.

Given its own momenta a specimen is fitted almost perfectly, so leaving it out changes everything
and that likelihood is useless for comparing models. Where the model has blocks, each block's own
variables are therefore integrated out.
"""

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.inference.density import Density
from bayeswarp.inference.outcome import SAMPLE_DIMS, Outcome, by_draw
from bayeswarp.progress import SILENT, Progress

_MOST_ITERATIONS = 30


def log_likelihood(outcome: Outcome, progress: Progress) -> xr.Dataset:
    density = outcome.density
    model, points = density.model, outcome.points.reshape(-1, density.layout.size)
    if not density.layout.blocks:
        terms = density.terms(points, progress)
        return by_draw(outcome, {rv.name: terms[rv.name] for rv in model.observed_RVs})
    values = _marginal_by_block(density, points, progress)
    dim = model.named_vars_to_dims[density.guide.local[0]][0]
    labelled = by_draw(outcome, {}).assign_coords({dim: np.array(model.coords[dim])})
    shaped = values.reshape(*outcome.points.shape[:2], -1)
    return labelled.assign({model.observed_RVs[0].name: ((*SAMPLE_DIMS, dim), shaped)})
