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
from bayeswarp.linear.least_squares import group_means, group_sums
from bayeswarp.preparation.anatomy import recorded_anatomy
from bayeswarp.results.stored import Stored


def sample_of(stored: Stored) -> Sample:
    template, shapes, settings = stored.template.mean, _superimposed(stored), stored.settings
    individuals, effects, related = stored.individuals, stored.effects, stored.relatives
    filled, noise = np.zeros(shapes.shape[:2], bool), np.ones(shapes.shape[:2])
    if individuals.filled_in is not None and individuals.relative_noise is not None:
        filled, noise = individuals.filled_in, individuals.relative_noise
    semilandmarks, partners = recorded_anatomy(stored.marks.landmark.values, settings)
    tangents = Tangents()
    if stored.tangents is not None:
        tangents = Tangents(semilandmarks.landmarks, stored.tangents)
    return Sample(
        shapes,
        filled,
        noise,
        np.column_stack([np.ones(len(shapes)), *([effects.matrix] if effects else [])]),
        effects.prior_scale if effects else np.inf,
        template,
        settings.align,
        settings.size or shape_size(template),
        settings.kernel,
        stored.scales.means("length_scale", "beta", "noise", "nugget"),
        stored.covariance.degrees_of_freedom or KNOWN,
        tangents,
        Mirror.of(shapes.mean(0), partners, settings.asymmetry_ratio),
        Relatives(related.groups, related.tree, related.tips, related.unused_tips),
        related.shares,
        group_levels=stored.covariance.group_levels,
    )


def _superimposed(stored: Stored) -> ndarray:
    individuals = stored.individuals
    if individuals.superimposed is not None:
        return individuals.superimposed
    # Format 1 kept only the marks, as does a model that has been given new ones.
    working = _working_marks(stored)
    return group_means(individuals.owners, working) if individuals.has_replicates else working


def corresponding_marks(stored: Stored) -> ndarray:
    """Each set in its own frame, with semilandmarks slid to where they correspond."""
    marks, slid = stored.marks.to_numpy(), stored.fitted_marks
    return marks if slid is None else marks - slid.mean + stored.fitted.mean


def _working_marks(stored: Stored) -> ndarray:
    marks = corresponding_marks(stored)
    return stored.mean_frames.to_working(np.where(np.isnan(marks), stored.fitted.mean, marks))


def marking_errors(stored: Stored, sample: Sample) -> ndarray:
    """Each set less the mean of its individual's, scaled up for any landmarks that it lacks."""
    owner, working = stored.individuals.owners, _working_marks(stored)
    if not stored.individuals.has_replicates:
        return 0 * working
    present = 1.0 * stored.marks.notnull().values
    counts = group_sums(owner, present)
    means = group_sums(owner, present * working) / np.maximum(counts, 1)
    seen = np.maximum(counts - 1, 0).mean((1, 2)).sum()
    scale = np.sqrt((len(owner) - len(counts)) / max(seen, 1e-300))
    return scale * sample.tangent(present * (working - means[owner]))


def individual_errors(stored: Stored, draws: slice, chosen: slice) -> State:
    """How the `chosen` individuals stray from their stored means, in those draws of the rest."""
    sample, rng = sample_of(stored), np.random.default_rng(chosen.start or 0)
    shared = [stored.template, stored.effects and stored.effects.displacements]
    rows = [variable.draws[draws] - variable.mean for variable in shared if variable]
    errors = np.concatenate([row.reshape(len(row), -1, *row.shape[-2:]) for row in rows], 1)
    members = range(len(sample.shapes))[chosen]
    shapes = np.zeros((len(errors), len(members), *sample.positions.shape))
    for gap in sample.gaps.laws(sample.shapes):
        if gap.individual in members:
            shapes[:, gap.individual - members.start, gap.landmarks] = gap.errors(len(errors), rng)
    return Individuals(sample).state(shapes, errors, chosen, rng)


def draws_of_set(stored: Stored, index: int, owner: int) -> tuple[ndarray, ndarray, Frames]:
    """Every draw of one set's momenta, landmarks and frame, from a fit that kept only means."""
    errors, settings = (
        individual_errors(stored, slice(None), slice(owner, owner + 1)),
        stored.settings,
    )
    assert settings.size is not None
    mean = Frames(stored.mean_frames.linear[index], stored.mean_frames.shift[index])
    frames = posed(mean, errors.pose[:, 0], settings.align, settings.size)
    shapes = mean.to_working(stored.fitted.mean[index]) + errors.shapes[:, 0]
    return stored.momenta.mean[owner] + errors.momenta[:, 0], frames.from_working(shapes), frames
