"""Pictures of a registration's images and mask, on the plane through the landmarks."""

from typing import Any

import numpy as np
from numpy import ndarray

import bayeswarp as bw
from bayeswarp.plot.appearance import Appearance
from bayeswarp.plot.canvas import GREEN, Canvas
from bayeswarp.plot.fit_frames import canvas_for
from bayeswarp.plot.section_plane import SectionPlane
from bayeswarp.report.run import Run
from bayeswarp.warps.query_points import AXES, nodes_of, ticks_within
from bayeswarp.warps.raster import Raster, Resampler
from bayeswarp.warps.sample import WarpSample

_SIZE, _DRAWS = 400, 50


class Slice:
    """In the reference, which is side 0, or in the target."""

    def __init__(self, run: Run, side: int) -> None:
        self.run, self.side, self.fit = run, side, run.fits[-1]
        sample = WarpSample.of(self.fit, inverse=bool(side), unseen=False)
        self.sheet = SectionPlane.through(sample.sources.mean(0), sample.reach)
        ticks = ticks_within(self.sheet.box, _SIZE)
        steps = [own[1] - own[0] if len(own) > 1 else 1.0 for own in ticks]
        self.raster = Raster(tuple(map(len, ticks)), np.diag(steps), self.sheet.box[:, 0])
        self._nodes = nodes_of(ticks)

    def flat(self, values: ndarray) -> ndarray:
        """As (across, up)."""
        return values.squeeze(self.sheet.normal) if len(self.raster.shape) == 3 else values

    def sampled(self, pixels: ndarray, raster: Raster, order: int = 1) -> ndarray:
        """An image, where its own geometry puts it."""
        resample = Resampler(pixels, raster, order, np.nan if order else 0)
        return self.flat(resample(raster.indices_of(self._nodes)))

    def arrival(self, raster: Raster) -> dict[str, Any]:
        """The keywords that carry an image of the reference onto this slice."""
        output = {"output_shape": self.raster.shape, "output_affine": self.raster.affine}
        return output | {"affine": raster.affine, "draws": _DRAWS, "progressbar": False}

    def canvas(self, ax: Any) -> Canvas:
        return canvas_for(self.run.stored, ax, Appearance(), self.sheet.normal, self.side)

    def show(self, canvas: Canvas, colours: ndarray) -> None:
        extent = canvas.include(self.sheet.box.T).T.ravel()
        canvas.ax.imshow(colours.swapaxes(0, 1), origin="lower", extent=extent, zorder=0)
        canvas.ax.yaxis.set_inverted(self.run.y_axis == "down")
        if len(self.sheet.box) == 3:
            normal = self.sheet.normal
            canvas.note(f"Slice at {AXES[normal]} = {self.sheet.box[normal, 0]:.3g}")

    def outline(self, ax: Any, values: ndarray, level: float, **style: Any) -> None:
        if values.min() < level < values.max():
            places = np.moveaxis(self.flat(self._nodes), -1, 0)
            across, up = (own for axis, own in enumerate(places) if axis != self.sheet.normal)
            ax.contour(across, up, values, [level], linewidths=0.9, zorder=3, **style)


def _brightness(values: ndarray) -> ndarray:
    if np.isnan(values).all():
        return np.zeros(values.shape)
    low, high = np.nanpercentile(values, [1, 99])
    return np.nan_to_num(np.clip((values - low) / (high - low or 1), 0, 1))


def overlay(run: Run, is_warped: bool, ax: Any) -> None:
    view = Slice(run, 1)
    (moving, raster), fixed = (run.imagery.picture(view.fit, side) for side in (0, 1))
    if is_warped:
        moved = view.flat(bw.warp_image(view.fit, moving, fill=np.nan, **view.arrival(raster)))
    else:
        moved = view.sampled(moving, raster)
    first, second = _brightness(moved), _brightness(view.sampled(*fixed))
    view.show(canvas := view.canvas(ax), np.stack([first, second, first], -1))
    canvas.key("reference, warped" if is_warped else "reference", "magenta", linewidth=5)
    canvas.key("target", "limegreen", linewidth=5)
    canvas.finish()


def mask_arrival(run: Run, ax: Any) -> None:
    """Where the mask lies in the target, over that image if there is one."""
    view, (labels, raster) = Slice(run, 1), run.imagery.labels(run.fits[-1])
    found = bw.label_probability(view.fit, labels != 0, **view.arrival(raster))
    inside, canvas = view.flat(found.sel(label=1).to_numpy()), view.canvas(ax)
    grey = 1 - 0.4 * inside
    if run.imagery.images:
        grey = _brightness(view.sampled(*run.imagery.picture(view.fit, 1)))
    view.show(canvas, np.stack([grey] * 3, -1))
    for level, colour in ((0.95, "deepskyblue"), (0.05, "orange")):
        view.outline(ax, inside, level, colors=colour)
        canvas.key(f"probability {level:g}", colour)
    canvas.finish()


def outline_mask(run: Run, ax: Any) -> None:
    """On a map of the reference."""
    if run.imagery.mask is not None:
        view, (labels, raster) = Slice(run, 0), run.imagery.labels(run.fits[-1])
        view.outline(ax, 1.0 * view.sampled(labels != 0, raster, order=0), 0.5, colors=GREEN)
