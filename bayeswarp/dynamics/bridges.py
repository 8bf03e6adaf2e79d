"""Whole paths for the draws of a linearised Langevin fit.

A fit keeps the geodesic and each draw's ends. The path between them is drawn when it is needed,
with a seed taken from the draw itself, so it is the same in any process or slice of the fit.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.base.memory import require_memory
from bayeswarp.dynamics.linear_chain import LinearChain
from bayeswarp.dynamics.recorded_warps import RecordedWarps
from bayeswarp.geometry.alignment import Frames
from bayeswarp.ops.kernels import kernel_index
from bayeswarp.ops.numeric import Scheme
from bayeswarp.results.stored import Stored


def chain_about(
    geodesic: ndarray, scales: Mapping[Any, Any], kernel: str, integrator: str, substeps: int
) -> LinearChain:
    """From a geodesic and scales in the data's units."""
    length, beta, dissipation, nugget = (
        float(scales[name]) for name in ("length_scale", "beta", "dissipation", "nugget")
    )
    scheme = Scheme(kernel_index(kernel), substeps, integrator)
    return LinearChain(geodesic / length, scheme, beta * length**2, dissipation, nugget)


def bridge_warps(
    chain: LinearChain,
    length_scale: float,
    midpoints: ndarray,
    whitened: ndarray,
    frames: Frames,
    is_mode: bool = False,
) -> RecordedWarps:
    shape = (len(chain.geodesic), chain.size)

    def record(draws: ndarray) -> ndarray:
        require_memory(4 * len(draws) * chain.geodesic.size, "These paths", "Use fewer draws.")
        shocks = np.zeros((len(draws), *shape))
        for row, ends in enumerate([] if is_mode else whitened[draws]):
            seed = np.frombuffer(ends.astype("<f8").tobytes(), "<u4")
            shocks[row] = np.random.default_rng(seed).standard_normal(shape)
        return chain.bridges(midpoints[draws] / length_scale, whitened[draws], shocks)

    kernel, integrator = chain.scheme.kernel, chain.scheme.integrator
    pivot = chain.middle if integrator == "euler" else 0
    draws = np.arange(len(whitened))
    return RecordedWarps(record, draws, frames, length_scale, kernel, integrator, pivot)


def replayed_warps(stored: Stored, chain: LinearChain | None = None) -> RecordedWarps:
    bridges, settings, scales = stored.bridges, stored.settings, stored.scales.means()
    assert bridges is not None
    how = settings.kernel, settings.integrator, bridges.substeps
    return bridge_warps(
        chain or chain_about(bridges.geodesic, scales, *how),
        scales["length_scale"],
        stored.template.draws,
        bridges.whitened_ends.draws,
        stored.frames,
        is_mode=stored.method == "map",
    )
