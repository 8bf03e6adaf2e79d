"""Add the scales that have priors, which the mode holds fixed, to the coordinates of NUTS.

They become the first coordinates. Where the model has no change of variables that frees the other
unknowns from them, those follow their conditional mode.
"""

from dataclasses import replace

import numpy as np
from numpy import ndarray

from bayeswarp.base.progress import SILENT
from bayeswarp.inference.density import Density
from bayeswarp.inference.mode import Mode
from bayeswarp.inference.sampling.scale_transport import scale_transport
from bayeswarp.inference.sampling.whitening import LinearMap, Whitened

_NUDGE = 1e-4
# Of an unconstrained scale, which is usually its logarithm.
_FIRST_SD, _LARGEST_SD = 0.1, 1.0


def with_free_scales(mode: Mode, linear: LinearMap) -> Whitened:
    held, hints = mode.density.held, mode.density.hints
    joint = mode.density.with_free_scales()
    layout, density = joint.layout, joint.exact()
    free = {name: mode.point[index] for name, index in mode.density.layout.indices.items()}
    centre = layout.pack([(hints.start | free)[name] for name in layout.shapes])
    scales = np.array([layout.indices[name] for name in held])
    shared = np.zeros((layout.shared_size,) * 2)
    shared[np.delete(np.arange(len(shared)), scales), len(held) :] = linear.shared
    carried = np.pad(linear.carried, [(0, 0), (0, 0), (len(held), 0)])
    whitened = Whitened(density, density, centre, linear._replace(shared=shared, carried=carried))
    if hints.follow_scales is None:
        return replace(whitened, linear=_following(whitened, joint, scales))
    changed = density.changed(hints.follow_scales(density.place(centre)))
    whitened = _in_terms_of(changed, whitened, scales)
    changed = changed.changed(scale_transport(changed, whitened.centre, scales))
    whitened.centre[scales], whitened.linear.shared[scales, range(len(scales))] = 0, 1
    return replace(whitened, changed=changed)


def _in_terms_of(changed: Density, whitened: Whitened, scales: ndarray) -> Whitened:
    """The change must be affine at fixed scales, and keep those and any blocks as they are."""
    layout, centre = whitened.density.layout, whitened.centre
    others = np.delete(np.arange(layout.shared_size), scales)
    points = np.vstack([centre, centre + np.eye(layout.size)[others]])
    values = changed.models_values(points, layout, SILENT)[:, others]
    wanted = np.column_stack([centre[others] - values[0], whitened.linear.shared[others]])
    solved = np.linalg.solve((values[1:] - values[0]).T, wanted)
    centre, shared = centre.copy(), whitened.linear.shared.copy()
    centre[others] += solved[:, 0]
    shared[others] = solved[:, 1:]
    return Whitened(whitened.density, changed, centre, whitened.linear._replace(shared=shared))


def _following(whitened: Whitened, density: Density, scales: ndarray) -> LinearMap:
    """Fill in each scale's column. `density` is the one whose curvature the map undoes."""
    linear, centre, count = whitened.linear, whitened.centre, len(whitened.linear.shared)
    units = np.zeros((len(scales), len(centre)))
    units[np.arange(len(scales)), scales] = 1
    slopes = [
        np.subtract(*(density.logp_and_gradient(centre + move)[1] for move in (step, -step)))
        for step in _NUDGE * units
    ]
    pulls = np.array([linear.transposed_times(slope / (2 * _NUDGE)) for slope in slopes])
    columns = _FIRST_SD * (units + linear.times(pulls)).T
    shared, carried = linear.shared.copy(), linear.carried.copy()
    shared[:, : len(scales)] = columns[:count]
    carried[..., : len(scales)] = columns[count:].reshape(*carried.shape[:2], len(scales))
    return linear._replace(shared=shared, carried=carried)


def with_whitened_scales(whitened: Whitened, pilot: ndarray) -> Whitened:
    """By their mean curvature over typical draws; at the mode it would mean little."""
    count, size = len(whitened.density.hints.held), len(whitened.centre)

    def slope(shift: ndarray) -> ndarray:
        return whitened.logp_and_gradient(shift)[1][:count]

    steps = 0.1 * np.eye(count, size)
    curvatures = [[slope(draw - step) - slope(draw + step) for step in steps] for draw in pilot]
    curvature = np.nan_to_num(np.median(curvatures, 0), posinf=0, neginf=0) / 0.2
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    mixing = np.eye(len(whitened.linear.shared))
    mixing[:count, :count] = vectors / np.maximum(np.abs(values) ** 0.5, _FIRST_SD / _LARGEST_SD)
    return replace(whitened, linear=whitened.linear.mixing_shared(mixing))
