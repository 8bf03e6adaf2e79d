"""What `population` settles with NumPy: the individuals' shapes, and the scales of their law."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayeswarp.base.checks import check_count, check_positive
from bayeswarp.base.errors import InputError
from bayeswarp.base.messages import warn_of_data
from bayeswarp.base.settings import Settings
from bayeswarp.conjugate import hyperparameters
from bayeswarp.conjugate.sample import Sample
from bayeswarp.design.study_design import SIZE, Design, Request, centroid_sizes
from bayeswarp.dynamics.gibbs import gibbs_spectrum
from bayeswarp.geometry.landmarks import listed
from bayeswarp.linear.residual_fields import Regression
from bayeswarp.linear.sample_residuals import outliers_in_sample
from bayeswarp.linear.scale_search import Estimate, Task, estimate
from bayeswarp.preparation import sample_faults
from bayeswarp.preparation.prepared import Aligned, Prepared
from bayeswarp.preparation.raters import Biases
from bayeswarp.preparation.replicates import Replicated

_ROUGH_KERNEL = "matern32"
_WIDE = 10.0  # a prior on effects that shrinks them by a per cent or less


@dataclass(frozen=True)
class PreparedStudy:
    prepared: Prepared
    design: Design
    sample: Sample
    replicated: Replicated | None
    given_weight: float | None  # the covariance's degrees of freedom, unless they were estimated

    @property
    def biases(self) -> Biases | None:
        return None if self.replicated is None else self.replicated.biases

    @classmethod
    def of(
        cls,
        sets: xr.DataArray,
        settings: Settings,
        request: Request,
        *,
        pairs: Any,
        effect_scale: float | None,
        factors: int | None,
        covariance_degrees_of_freedom: float | None,
        equal_variances: bool,
    ) -> "PreparedStudy":
        """The keywords are those of `population`."""
        if effect_scale is not None:
            check_positive("effect_scale", effect_scale)
        if factors is not None:
            check_count("factors", factors, least=0)
        if (weight := covariance_degrees_of_freedom) is not None:
            check_positive("covariance_degrees_of_freedom", weight)
        settings.refuse_noise_by_axis("population")
        if request.side is not None:
            if pairs is not None:
                raise InputError(
                    "Give pairs for the halves of one object, or side for two objects."
                )
            settings = replace(settings, reflect=True)
        aligned = Aligned.of(sets, settings, is_pair=False, pairs=pairs)
        dimension = sample_faults.shape_dimension(aligned)
        copies = sample_faults.count_copies(aligned, dimension)
        if SIZE in request.names and SIZE not in sets.coords:
            sample_faults.doubt_size(aligned, dimension)
            sizes = centroid_sizes(sets, aligned.working, aligned.frames.scales)
            sets.coords[SIZE] = "specimen", sizes
        design = Design.of(sets, request)
        sample_faults.doubt_individuals(aligned, design, request)
        must_learn = bool(design.relatives.sources or aligned.mirror or weight)
        if must_learn and factors == 0:
            raise InputError(
                "Pairs, sides, trees, grouping terms and covariance_degrees_of_freedom need an "
                "unknown covariance between individuals, so they cannot go with factors=0."
            )
        is_known = settings.beta is not None and not must_learn if factors is None else factors == 0
        # Scaling what relatives have in common by their own groups would undo their likeness.
        members = None if equal_variances or design.relatives.sources else design.predictors.members
        scale = effect_scale or _WIDE
        return cls._estimated(aligned, design, scale, is_known, weight, copies, members)

    @classmethod
    def _estimated(
        cls,
        aligned: Aligned,
        design: Design,
        effect_scale: float,
        is_known: bool,
        weight: float | None,
        copies: int,
        members: np.ndarray | None,
    ) -> "PreparedStudy":
        """`is_known` takes the covariance between individuals to be the Gibbs law's."""
        settings, columns = aligned.settings, design.predictors.with_constant
        task, given = aligned.task(gibbs_spectrum, design.rater)
        estimated = set(task.priors)
        replicated = Replicated.of(aligned, design) if design.has_replicates else None
        if replicated is None:
            shapes, relative = aligned.working, aligned.relative_noise()
        else:
            shapes, relative = replicated.means, replicated.noise_of_means
            given["noise"] = replicated.within.scales["noise"]
            task = _without(replace(task, noise_groups=(), tails=None), "noise")
        scatter = Regression.of(shapes, columns)
        if replicated is None and settings.noise is None:
            task = task.with_noise_above(aligned.linearisation_error(scatter))
        given = {name: float(np.exp(own.centre)) for name, own in task.priors.items()} | given
        if len(shapes) == 1:  # nothing varies, so the flow's scales play no part
            task, is_known = replace(task, priors={}, kernels=task.kernels[:1]), True
            estimated &= {"noise"}
        elif not is_known:
            kernel = task.kernels[0] if len(task.kernels) == 1 else _ROUGH_KERNEL
            task = _without(replace(task, kernels=(kernel,)), "nugget")
            estimated.discard("nugget")
        found = Estimate(task, scatter, given, task.kernels[0], relative, np.ones(relative.shape))
        if is_known or task.noise_groups:
            found = estimate(task, scatter, given, relative)

        missing = np.isnan(shapes[..., 0])
        _check_gaps(aligned, columns, missing)
        sample = Sample(
            *(scatter.cleaned, missing, found.relative_noise, columns, effect_scale),
            *(scatter.positions, settings.align, aligned.size, found.kernel, found.scales),
            tangents=aligned.sliding.tangents,
            mirror=aligned.mirror,
            relatives=design.relatives,
            shares=(0.0,) * len(design.relatives.sources),
            copies=copies if replicated is None else 0,
            members=members,
        )
        sample = _settled(sample, task, is_known, weight)
        if replicated is None:
            precision = sample.stationary.precision
            places = outliers_in_sample(sample.deviations, precision, ~missing, aligned.fixed_axes)
            suspects, relative = aligned.named_suspects(places), found.relative_noise
            if places and settings.tails:  # heavy tails leave them with next to no weight
                sample = _leaving_out(sample, places)
                sample = _settled(sample, task, is_known, weight)
        else:
            suspects, relative = replicated.suspects, replicated.within.relative_noise
        found = replace(found, scales=sample.scales)
        names = tuple(name for name in found.scales if name in estimated)
        # Each landmark's average rests on its own marks, so a repeat adds nothing to another's.
        prepared = Prepared(aligned, found, names, suspects, relative, counts_copies_once=False)
        return cls(prepared, design, sample, replicated, weight)


def _without(task: Task, name: str) -> Task:
    return replace(task, priors={key: own for key, own in task.priors.items() if key != name})


def _settled(sample: Sample, task: Task, is_known: bool, weight: float | None) -> Sample:
    return (
        sample.filled()
        if is_known
        else hyperparameters.estimated(sample, task.priors, task.distinct, weight)
    )


def _leaving_out(sample: Sample, places: list[tuple[int, int]]) -> Sample:
    missing = sample.missing.copy()
    missing[*np.transpose(places)] = True
    shapes = replace(sample, missing=missing).gaps.smoothed(sample.shapes)
    return replace(sample, shapes=shapes, missing=missing, positions=shapes.mean(0))


def _check_gaps(aligned: Aligned, columns: np.ndarray, missing: np.ndarray) -> None:
    blind = [
        landmark
        for landmark in np.flatnonzero(missing.any(0))
        if np.linalg.matrix_rank(columns[~missing[:, landmark]]) < columns.shape[1]
    ]
    if blind:
        warn_of_data(
            f"Landmarks {listed(aligned.sets.landmark.values[blind])} are missing from a whole "
            "group, so the data cannot say how it differs there. Leave them or the group out."
        )
