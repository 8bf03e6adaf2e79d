"""The small-deformation limit of a population, rebuilt from what its fit stores."""

import numpy as np
from numpy import ndarray

from bayeswarp.conjugate.covariance import KNOWN
from bayeswarp.conjugate.individuals import Individuals, State, posed
from bayeswarp.conjugate.sample import Sample
from bayeswarp.design.relatives import Relatives
from bayeswarp.geometry.alignment import Frames
from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.geometry.mirror import Mirror
from bayeswarp.geometry.tangents import Tangents
from bayeswarp.linear.least_squares import averaging, by_rows, indicators
from bayeswarp.preparation.anatomy import recorded_anatomy
from bayeswarp.preparation.hints import SLID
from bayeswarp.results.stored import Stored


def sample_of(stored: Stored) -> Sample:
    template, shapes = stored.mean("template"), _superimposed(stored)
    filled, noise = np.zeros(shapes.shape[:2], bool), np.ones(shapes.shape[:2])
    if "filled_in" in stored:
        filled, noise = stored["filled_in"].values > 0, stored["individual_noise"].values
    columns = stored["design"].values if "design" in stored else np.empty((len(shapes), 0))
    scales = {
        name: float(stored.mean(name)) for name in ("length_scale", "beta", "noise", "nugget")
    }
    semilandmarks, partners = recorded_anatomy(stored["landmark"].values, stored.settings)
    tangents = Tangents()
    if "tangents" in stored:
        tangents = Tangents(semilandmarks.landmarks, stored["tangents"].values)
    return Sample(
        shapes,
        filled,
        noise,
        np.column_stack([np.ones(len(shapes)), columns]),
        float(stored["effect_scale"]) if "effect_scale" in stored else np.inf,
        template,
        stored.settings["align"],
        stored.settings.get("size") or shape_size(template),
        stored.settings["kernel"],
        scales,
        float(stored["covariance_weight"]) if "covariance_weight" in stored else KNOWN,
        tangents,
        Mirror.of(shapes.mean(0), partners, stored.settings.get("asymmetry_ratio", 1.0)),
        Relatives.from_record(stored.settings),
        tuple(stored.settings.get("shares", ())),
    )


def _superimposed(stored: Stored) -> ndarray:
    if "superimposed" in stored:
        return stored["superimposed"].to_numpy()
    # Format 1 kept only the marks, as does a model that has been given new ones.
    working = _working_marks(stored)
    return by_rows(averaging(owners(stored)), working) if "individual_index" in stored else working


def owners(stored: Stored) -> ndarray:
    """Each set's row of the sample."""
    if "individual_index" in stored:
        return stored["individual_index"].to_numpy()
    return np.arange(len(stored["landmarks"]))


def corresponding_marks(stored: Stored) -> ndarray:
    """Each set in its own frame, with semilandmarks slid to where they correspond."""
    marks = stored["landmarks"].to_numpy()
    return marks - stored.mean(SLID) + stored.mean("fitted") if SLID in stored else marks


def _working_marks(stored: Stored) -> ndarray:
    marks = corresponding_marks(stored)
    marks = np.where(np.isnan(marks), stored.mean("fitted"), marks)
    return Frames(stored.mean("frame_linear"), stored.mean("frame_shift")).to_working(marks)


def marking_errors(stored: Stored, sample: Sample) -> ndarray:
    """Each set less the mean of its individual's, scaled up for any landmarks that it lacks."""
    owner, working = owners(stored), _working_marks(stored)
    if "individual_index" not in stored:
        return 0 * working
    present, members = 1.0 * stored["landmarks"].notnull().values, indicators(owner).T
    counts = by_rows(members, present)
    means = by_rows(members, present * working) / np.maximum(counts, 1)
    seen = np.maximum(counts - 1, 0).mean((1, 2)).sum()
    scale = np.sqrt((len(owner) - len(members)) / max(seen, 1e-300))
    return scale * sample.tangent(present * (working - means[owner]))


def individual_errors(stored: Stored, draws: slice, chosen: slice) -> State:
    """How the `chosen` individuals stray from their stored means, in those draws of the rest."""
    sample, rng = sample_of(stored), np.random.default_rng(chosen.start or 0)
    names = [name for name in ("template", "effects") if name in stored]
    rows = [stored[name].values[0, draws] - stored.mean(name) for name in names]
    errors = np.concatenate([row.reshape(len(row), -1, *row.shape[-2:]) for row in rows], 1)
    members = range(len(sample.shapes))[chosen]
    shapes = np.zeros((len(errors), len(members), *sample.positions.shape))
    for gap in sample.gaps.laws(sample.shapes):
        if gap.individual in members:
            shapes[:, gap.individual - members.start, gap.landmarks] = gap.moves(len(errors), rng)
    return Individuals(sample).state(shapes, errors, chosen, rng)


def draws_of_set(stored: Stored, index: int, owner: int) -> dict[str, ndarray]:
    """Every draw of one set's variables, from a fit that kept their means alone."""
    errors, settings = (
        individual_errors(stored, slice(None), slice(owner, owner + 1)),
        stored.settings,
    )
    mean = Frames(stored.mean("frame_linear")[index], stored.mean("frame_shift")[index])
    frames = posed(mean, errors.pose[:, 0], settings["align"], settings["size"])
    shapes = mean.to_working(stored.mean("fitted")[index]) + errors.shapes[:, 0]
    return {
        "momenta": stored.mean("momenta")[owner] + errors.momenta[:, 0],
        "fitted": frames.from_working(shapes),
        "frame_linear": frames.linear,
        "frame_shift": frames.shift,
    }
