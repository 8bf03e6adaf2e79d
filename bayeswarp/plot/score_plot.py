"""Each individual's place on the modes of variation, or on another ordination's axes."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.text import Text
from numpy import ndarray
from scipy.spatial import ConvexHull, QhullError

from bayeswarp.base.checks import check_choice, check_count
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.plot.canvas import DARK, GREY, new_axes
from bayeswarp.plot.colouring import Colouring
from bayeswarp.plot.labels import add_labels, check_labels
from bayeswarp.plot.lettering import add_legend, find_fonts, literal
from bayeswarp.plot.modes import check_mode, mode_title
from bayeswarp.results.stored import Stored

_MOST_HULLS = 7
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread points evenly, and the same way each time


def scores(
    fit: Fit,
    by: str | Sequence[str] | None = None,
    modes: int | Sequence[int] = (1, 2),
    ax: Any = None,
    *,
    hulls: bool = True,
    tree: bool = True,
    labels: bool | str = False,
    legend: bool = True,
    kind: str = "modes",
    term: str | None = None,
    components: int | None = None,
) -> Any:
    """Draw each individual's scores on one or two modes of `bw.modes`, or axes of `bw.scores`.

    Parameters
    ----------
    fit
        Of `bw.population` or `bw.multi_set`.
    by : str or sequence of str, optional
        A covariate to colour by, or several groups to cross; `[]` for none. By default the
        model's groups, or else its first numeric covariate.
    modes : int or (int, int)
        A single mode is drawn against `by`, as is the only one of a sample that has no second.
    ax : matplotlib.axes.Axes, optional
    hulls : bool
        Shade each group's convex hull, if there are at most seven groups.
    tree : bool
        On two modes, draw the model's tree through its ancestors' scores. A square is the root.
    labels : bool or "auto"
        Name the individuals; "auto" names those that have room.
    legend : bool
    kind : {"modes", "pca", "canonical"}
        Regression scores are drawn by `allometry`.
    term, components : optional
        As for `bw.scores`. Canonical variates are coloured by their own groups by default.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayeswarp as bw
    >>> model = bw.population(bw.shapes.noisy_family(12), formula="size")
    Estimated from the data: ...
    >>> fit = bw.fit(model, "linear", random_seed=1)
    >>> ax = bw.plot.scores(fit, by="size")
    """
    from bayeswarp.studies import ordination, variation

    numbers = list(modes) if isinstance(modes, Sequence | ndarray) else [modes]
    for number in numbers:
        check_count("modes", number)
    if not 1 <= len(numbers) == len(set(numbers)) <= 2:
        raise InputError(f"modes must be one mode or two different ones; got {modes!r}.")
    check_choice("kind", kind, ("modes", "pca", "canonical"))
    if kind != "modes":
        table = ordination.scores(fit, kind, term, components=components)
        found, by = as_modes(table), table.attrs.get("groups") if by is None else by
    elif term is None and components is None:
        found = variation.modes(fit, max(numbers))
    else:
        raise InputError('term and components go with another kind, such as "canonical".')
    options: dict[str, Any] = {"hulls": hulls, "tree": tree, "labels": labels, "legend": legend}
    return draw_scores(Stored.of(fit), found, by, numbers, ax=ax, **options)


def as_modes(table: pd.DataFrame) -> xr.Dataset:
    """Principal components or canonical variates from `bw.scores`, laid out like `bw.modes`."""
    dim, shares = table.index.name, table.attrs["variance_share"]
    variables = {"scores": ((dim, "mode"), table.to_numpy()), "variance_share": ("mode", shares)}
    coords = {dim: table.index.to_numpy(), "mode": np.arange(1, len(shares) + 1)}
    is_canonical = "groups" in table.attrs
    attrs = {"name": "CV", "whole": "the separation"} if is_canonical else {"name": "PC"}
    return xr.Dataset(variables, coords, attrs)


def draw_scores(
    stored: Stored,
    found: xr.Dataset,
    by: Any = None,
    numbers: Sequence[int] = (1, 2),
    *,
    ax: Any,
    hulls: bool = True,
    tree: bool = True,
    labels: bool | str = False,
    legend: bool = True,
) -> Any:
    """`found` is from `bw.modes`, which a report calls only once."""
    if tuple(numbers) == (1, 2) and found.sizes["mode"] < 2:
        numbers = [1]
    check_mode(found, max(numbers))
    check_labels(labels)
    first = found["scores"].sel(mode=numbers[0])
    colouring = Colouring.of(stored, first, by)
    ax = flat_axes(ax)
    ax.set_xlabel(mode_title(found, numbers[0]))
    ax.axvline(0, color=GREY, linewidth=0.5, zorder=0)
    row_names = []
    if is_plane := len(numbers) == 2:
        heights = found["scores"].sel(mode=numbers[1]).to_numpy()
        ax.axhline(0, color=GREY, linewidth=0.5, zorder=0)
        ax.set_aspect("equal", adjustable="datalim")
    elif colouring.values is not None:
        heights = colouring.values
    else:
        heights = _rows(colouring)
        row_names = [Text(text=literal(group.name)) for group in colouring.groups]
    title = ax.set_ylabel(mode_title(found, numbers[1]) if is_plane else literal(colouring.title))
    points = np.column_stack([first, heights])
    texts = scatter(ax, points, colouring, has_key=legend and is_plane)
    if hulls and is_plane and colouring.title and colouring.values is None:
        _shade_hulls(ax, points, colouring)
    if tree and is_plane and stored.relatives.tree is not None:
        _draw_tree(ax, points, stored)
    texts += add_labels(ax, points, first[first.dims[0]].values, labels)
    find_fonts([title, *texts, *row_names])
    if row_names:
        _name_rows(ax, row_names)
    return ax


def flat_axes(ax: Any) -> Any:
    if ax is not None and ax.name == "3d":
        raise InputError("Scores need ordinary axes, not 3D ones.")
    return new_axes() if ax is None else ax


def _rows(colouring: Colouring) -> ndarray:
    """Heights for a single mode: a row for each group, spread so that points do not coincide."""
    rows = np.argmax([group.members for group in colouring.groups], 0)
    return rows + 0.5 * (np.arange(len(rows)) * _GOLDEN % 1 - 0.5)


def _name_rows(ax: Any, names: list[Text]) -> None:
    """Tick labels are written anew at each drawing, so they copy texts whose fonts are found."""
    families = list(dict.fromkeys(family for name in names for family in name.get_fontfamily()))
    ax.set_yticks(range(len(names)), [name.get_text() for name in names], fontfamily=families)
    ax.set_ylim(len(names) - 0.5, -0.5)


def scatter(ax: Any, points: ndarray, colouring: Colouring, has_key: bool) -> list[Any]:
    """Return the texts of the key."""
    size = float(np.clip(3000 / len(points), 9, 36))
    style = {"s": size, "linewidths": size / 90, "zorder": 3}
    texts, handles, title = [], [], literal(colouring.title)
    if colouring.values is not None:
        known = np.isfinite(colouring.values)
        dots = ax.scatter(
            *points[known].T, c=colouring.values[known], cmap="viridis", edgecolors=DARK, **style
        )
        if has_key:
            texts.append(ax.figure.colorbar(dots, ax=ax, label=title, shrink=0.8).ax.yaxis.label)
    for group in colouring.groups:
        look: dict[str, Any] = {
            "color": group.colour,
            "marker": group.marker,
            "label": literal(group.name),
        }
        look |= style | {"edgecolors": "white", "zorder": 2 if group.colour == GREY else 3}
        look["s"] = size * (2 if group.marker == "*" else 1)  # a star is mostly gaps
        handles.append(ax.scatter(*points[group.members].T, **look))
    if has_key and title and handles:
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "title": title}
        above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.1}
        place = beside if colouring.values is None else above
        sizes = {"fontsize": "small", "title_fontsize": "small", "markerscale": (36 / size) ** 0.5}
        texts += add_legend(ax, handles, alignment="left", **place, **sizes)
    return texts


def _draw_tree(ax: Any, points: ndarray, stored: Stored) -> None:
    """A branch ends at the mean of its species' individuals."""
    from bayeswarp.conjugate.ancestry import Ancestry, without_terms
    from bayeswarp.conjugate.from_fit import sample_of

    sample = without_terms(sample_of(stored))
    tree, tips = sample.relatives.tree, sample.relatives.tips
    assert tree is not None
    nodes = Ancestry.of(sample).mixes @ points
    for tip in np.unique(tips):
        nodes[tip] = points[tips == tip].mean(0)
    branches = np.stack([nodes[tree.parents[1:]], nodes[1:]], 1)
    ax.add_collection(LineCollection(list(branches), colors=GREY, linewidths=0.7, zorder=1.5))
    ax.plot(*nodes[0], "s", color="white", markeredgecolor=DARK, markersize=5, zorder=4)


def _shade_hulls(ax: Any, points: ndarray, colouring: Colouring) -> None:
    if len(colouring.groups) > _MOST_HULLS:
        return
    for group in colouring.groups:
        members = points[group.members]
        with suppress(QhullError):  # too few, or all in a line
            corners = members[ConvexHull(members).vertices]
            ax.fill(*corners.T, color=group.colour, alpha=0.12, linewidth=0, zorder=1)
