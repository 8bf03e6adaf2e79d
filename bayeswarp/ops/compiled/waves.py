"""Sums of plane waves, with a sine that the compiler can vectorise."""

import numpy as np
from numpy import ndarray
from numpy.polynomial import Chebyshev, Polynomial

from bayeswarp.base.threads import run_batch
from bayeswarp.ops.compiled.jit import compiled_sums

# sin 2πt = t (1/4 - t²) P(t²) to 1e-9 within half a turn. That form is smooth from turn to turn.
_P0, _P1, _P2, _P3, _P4, _P5 = (
    Chebyshev.interpolate(lambda s: 2 * np.pi * np.sinc(2 * np.sqrt(s)) / (0.25 - s), 5, [0, 0.25])
    .convert(kind=Polynomial)
    .coef.tolist()
)


@compiled_sums
def _sum_waves(first: int, last: int, waves: ndarray, points: ndarray, sums: ndarray) -> None:
    is_solid = points.shape[2] == 3
    for item in range(first, last):
        own = waves[item]
        for point in range(points.shape[1]):
            x, y = points[item, point, 0], points[item, point, 1]
            z = points[item, point, 2] if is_solid else 0.0
            along_x = along_y = along_z = 0.0
            for wave in range(own.shape[1]):
                t = own[0, wave] + own[1, wave] * x + own[2, wave] * y + own[3, wave] * z
                t -= np.rint(t)
                s = t * t
                series = _P0 + s * (_P1 + s * (_P2 + s * (_P3 + s * (_P4 + s * _P5))))
                sine = t * (0.25 - s) * series
                along_x += own[4, wave] * sine
                along_y += own[5, wave] * sine
                along_z += own[6, wave] * sine
            sums[item, point, 0], sums[item, point, 1] = along_x, along_y
            if is_solid:
                sums[item, point, 2] = along_z


def packed_waves(phases: ndarray, frequencies: ndarray, amplitudes: ndarray) -> ndarray:
    """Phases (item, wave) and frequencies are in turns; the last two are (item, axis, wave)."""
    items, axes, count = frequencies.shape
    waves = np.zeros((items, 7, count))
    waves[:, 0], waves[:, 1 : 1 + axes], waves[:, 4 : 4 + axes] = phases, frequencies, amplitudes
    return waves


def sum_waves(waves: ndarray, points: ndarray) -> ndarray:
    """Each item's vector field at its own points, which are (item, point, axis)."""
    points = np.array(np.broadcast_to(points, (len(waves), *points.shape[-2:])), float, order="C")
    sums = np.empty(points.shape)
    run_batch(_sum_waves, len(waves), points.shape[1] * waves.shape[2], waves, points, sums)
    return sums
