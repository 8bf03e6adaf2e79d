"""The shapes along a mode of variation."""

from typing import Any

import xarray as xr

from bayeswarp.base.checks import check_count
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.plot.appearance import Appearance, Extent
from bayeswarp.plot.canvas import BLUE, DARK, GREY, VERMILION
from bayeswarp.plot.fit_frames import canvas_for
from bayeswarp.results.stored import Stored


def mode(
    fit: Fit,
    number: int = 1,
    ax: Any = None,
    *,
    image: Any = None,
    extent: Extent = None,
    outline: Any = False,
    links: Any = None,
    labels: bool | str = False,
    legend: bool = True,
    y_axis: str | None = None,
) -> Any:
    """Draw the shapes two sds either side of the average along mode `number` of `bw.modes`.

    The other keywords are as for `registration`.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> fit = bw.fit(bw.population(bw.shapes.noisy_family(12)), "linear", random_seed=1)
    Estimated from the data: ...
    >>> ax = bw.plot.mode(fit, 1, outline=True)
    """
    from bayeswarp.studies.variation import modes

    check_count("number", number)
    look = Appearance(image, extent, outline, links, labels, legend, y_axis)
    return draw_mode(Stored.of(fit), modes(fit, number), number, look, ax)


def draw_mode(stored: Stored, found: xr.Dataset, number: int, look: Appearance, ax: Any) -> Any:
    """`found` is from `bw.modes`, which a report calls only once."""
    check_mode(found, number)
    shapes = found["shapes"].sel(mode=number).to_numpy()
    canvas = canvas_for(stored, ax, look)
    canvas.lines(shapes.swapaxes(0, 1), GREY, linewidth=canvas.fineness)
    for index, colour, name, marker in (
        (0, BLUE, "−2 sd", "v"), (2, DARK, "average", "o"), (4, VERMILION, "+2 sd", "^")
    ):  # fmt: skip
        canvas.points(shapes[index], colour, name, marker)
        canvas.join(shapes[index], colour)
    canvas.label(shapes[2])
    canvas.note(mode_title(found, number))
    return canvas.finish()


def check_mode(found: xr.Dataset, number: int) -> None:
    if number > (count := found.sizes["mode"]):
        raise InputError(
            f"These specimens have only {count} mode{'s' * (count != 1)} of variation."
        )


def mode_title(found: xr.Dataset, number: int) -> str:
    share = float(found["variance_share"].sel(mode=number))
    name, whole = found.attrs.get("name", "Mode "), found.attrs.get("whole", "the variance")
    return f"{name}{number}: {share:.{int(share < 0.01)}%} of {whole}"
