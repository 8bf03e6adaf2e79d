"""The law of a match that may be right, a near miss, or stray."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.basic import gamma, normal, uniform
from pytensor.tensor.random.utils import normalize_size_param

from bayeswarp.base.compat import draw_with_next_rng
from bayeswarp.models.round_student_t import RoundStudentT


class MatchMixtureRV(SymbolicRandomVariable):
    name = structure_key = "match_mixture"
    extended_signature = "[rng],[size],(d),(),(),(),(),(),(d),(d,d)->[rng],(d)"
    _print_name = ("MatchMixture", "\\operatorname{MatchMixture}")

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> Any:
        mean, scale, dof, near_sd, right_share, near_share, centre, whitening = parameters
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*parameters, ndims_params=cls.ndims_params)
        later, kind = draw_with_next_rng(uniform, 0.0, 1.0, size=size, rng=rng)
        later, precision = draw_with_next_rng(gamma, dof / 2, scale=2 / dof, size=size, rng=later)
        zeros = pt.zeros_like(kind[..., None] + mean)
        later, normals = draw_with_next_rng(normal, zeros, 1.0, rng=later)
        later, part = draw_with_next_rng(uniform, 0.0, 1.0, size=size, rng=later)
        last, extra = draw_with_next_rng(gamma, 1.0, scale=2.0, size=size, rng=later)
        # Weighting a Gaussian by its squared length gives that two more degrees of freedom.
        is_hollow = part > scale**2 / (scale**2 + mean.shape[-1] * near_sd**2)
        near = near_sd * pt.sqrt(1 + is_hollow * extra / pt.sqr(normals).sum(-1))
        spread = pt.switch(kind < right_share, scale / pt.sqrt(precision), near)
        stray = centre + (normals[..., None] * pt.linalg.inv(whitening)).sum(-2)
        is_stray = kind > right_share + (1 - right_share) * near_share
        draws = pt.switch(is_stray[..., None], stray, mean + spread[..., None] * normals)
        inputs = [rng, size, *parameters]
        return cls(inputs=inputs, outputs=[last, draws])(*inputs)


def log_terms(value: Any, *parameters: Any) -> tuple[Any, Any]:
    """The log joint density of a mark and its being right, and of it and its being wrong."""
    mean, scale, dof, near_sd, right_share, near_share, centre, whitening = parameters
    axes = value.shape[-1].astype("float64")
    right = RoundStudentT.logp(value, mean, scale[..., None] * pt.ones_like(value), dof)
    squared = pt.sqr(value - mean).sum(-1)
    near = -squared / (2 * pt.sqr(near_sd)) - axes * pt.log(near_sd)
    near += pt.log((pt.sqr(scale) + squared) / (pt.sqr(scale) + axes * pt.sqr(near_sd)))
    stray = -pt.sqr(((value - centre)[..., None] * whitening).sum(-2)).sum(-1) / 2
    stray += pt.log(pt.diagonal(whitening, axis1=-2, axis2=-1)).sum(-1)
    wrong = _log_sum(pt.log(near_share) + near, pt.log1p(-near_share) + stray)
    wrong -= axes / 2 * np.log(2 * np.pi)
    return pt.log(right_share) + right, pt.log1p(-right_share) + wrong


def _log_sum(first: Any, second: Any) -> Any:
    """Stable, with two derivatives, and without the rewrites that `logaddexp` counts on."""
    larger = pt.switch(first > second, first, second)
    return larger + pt.log(pt.exp(first - larger) + pt.exp(second - larger))


class MatchMixture(Continuous):
    """Right: Student's t about `mean`. Stray: a Gaussian about `centre`, which the triangular
    `whitening` makes standard. A near miss: a wider Gaussian about `mean`, made hollow, since it is
    another feature and so seldom in the same place. `near_share` is a share of the wrong matches.
    """

    rv_type = MatchMixtureRV
    rv_op = MatchMixtureRV.rv_op

    @classmethod
    def dist(cls, *parameters: Any, **options: Any) -> Any:
        return super().dist(list(map(pt.as_tensor, parameters)), **options)

    def support_point(rv: Any, size: Any, mean: Any, *others: Any) -> Any:
        return mean if rv_size_is_none(size) else pt.full((*size, mean.shape[-1]), mean)

    def logp(value: Any, *parameters: Any) -> Any:
        return _log_sum(*log_terms(value, *parameters))
