"""The small-deformation limit, for a model whose builder has worked it out."""

import json
from typing import Any

import numpy as np
import xarray as xr

from bayeswarp.base.fit_options import Options
from bayeswarp.base.memory import require_memory
from bayeswarp.inference.edits import require_limit
from bayeswarp.inference.log_likelihood import by_block
from bayeswarp.inference.outcome import HELD_NOTE, completed, labelled
from bayeswarp.preparation.hints import hints_of
from bayeswarp.results.variable import SAMPLE_DIMS

_MEANS_NOTE = "Individuals are stored as posterior means; their draws are made when needed."


def run_linear(model: Any, options: Options, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    limit, hints = require_limit(model, "The linear method"), hints_of(model)
    draws = options.draws_or(1000)
    require_memory(
        limit.numbers(draws), f"This fit, with {draws:,} draws,", "Ask for fewer draws or terms."
    )
    solution = limit.solve(draws, rng)
    held = {name: np.full(draws, value) for name, value in hints.held_scales.items()}
    arrays = {name: array[None] for name, array in (held | solution.draws).items()}
    posterior = labelled(model, arrays, SAMPLE_DIMS)
    notes = [HELD_NOTE] * bool(held) + [_MEANS_NOTE] * (hints.local[0] not in posterior)
    posterior.attrs = {"method": "linear", "notes": json.dumps(notes), **solution.figures}
    groups = {"posterior": posterior}
    if options.log_likelihood:
        groups["log_likelihood"] = by_block(model, limit.log_likelihood(posterior)).to_dataset(
            name="marked"
        )
    return completed(groups, model, solution.problems, solution.constants, **solution.settings)
