"""The report, tables and Slicer files of placed landmarks."""

import io
import json
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import to_hex

from bayeswarp.geometry.landmarks import listed
from bayeswarp.io.formats import markups
from bayeswarp.io.names import storable
from bayeswarp.io.output import encoded
from bayeswarp.io.spreadsheet import csv_text
from bayeswarp.plot.surfaces import (
    MISFIT_COLOURS,
    facing,
    misfit_scale,
    one_shape,
    placement,
    rings,
)
from bayeswarp.report.figures import Flat, png, png_rows
from bayeswarp.report.page import Page
from bayeswarp.report.run import for_the_shell
from bayeswarp.report.viewer import RING, View, scene_with
from bayeswarp.studies.placed import DONE, FAILED

_MOST_SHOWN = 20
_PALETTE = [to_hex(colour) for colour in MISFIT_COLOURS(np.linspace(0, 1, 8))]


def placement_files(placed: xr.Dataset, doubts: list[str]) -> dict[str, bytes]:
    done = placed.isel(specimen=placed["status"].values != FAILED)
    tables = {
        "landmarks.csv": _by_axis(done["landmarks"]),
        "regions.csv": _regions(done),
        "check.csv": check_table(done),
        "summary.csv": _summary(placed),
    }
    if "dense" in placed:
        numbers = np.arange(placed.sizes["point"]) + 1
        dense = done["dense"].assign_coords(point=numbers).rename(point="landmark")
        tables["dense.csv"] = _by_axis(dense)
    files = {name: encoded(csv_text(table)) for name, table in tables.items()}
    return files | {"placed.nc": _netcdf(placed), "report.html": _page(placed, doubts).html()}


def slicer_text(placed: xr.Dataset, name: str) -> str:
    """In the shape's own coordinates. Only those to check are selected, which colours them."""
    own = placed.sel(specimen=name)
    labels = list(map(str, own.landmark.values))
    # Slicer scales no mesh, so the points must not be scaled either.
    content = json.loads(markups.to_text(own["landmarks"].values[None], [name], labels, ""))
    (markup,) = content["markups"]
    markup["coordinateSystem"] = own["coordinate_system"].item() or "LPS"  # as it takes the mesh
    details = zip(markup["controlPoints"], own["reason"].values, own["reach"].values, strict=True)
    for point, reason, reach in details:
        region = f"{100 * placed.attrs['level']:g}% within {reach:.3g}" * bool(np.isfinite(reach))
        point["description"] = "; ".join(filter(None, [reason and f"CHECK: {reason}", region]))
        point["selected"] = bool(reason)
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"


def _by_axis(values: xr.DataArray) -> pd.DataFrame:
    rows = pd.MultiIndex.from_product([values.indexes[dim] for dim in ("specimen", "landmark")])
    return pd.DataFrame(values.values.reshape(-1, values.shape[-1]), rows, values.axis.values)


def _regions(placed: xr.Dataset) -> pd.DataFrame:
    table, axes = _by_axis(placed["sd"]).add_suffix("_sd"), placed.axis.values
    for row, column in zip(*np.triu_indices(len(axes), 1), strict=True):
        covariance = placed["covariance"].values[..., row, column]
        table[f"{axes[row]}{axes[column]}_covariance"] = covariance.ravel()
    return table.assign(**{n: placed[n].values.ravel() for n in ("radius", "reach", "reason")})


def check_table(placed: xr.Dataset) -> pd.DataFrame:
    return _regions(placed)[["reason", "reach"]][placed["check"].values.ravel()]


def _summary(placed: xr.Dataset) -> pd.DataFrame:
    columns = {
        "status": placed["status"],
        "misfit": placed["misfit"],
        "templates_used": placed["used"].sum("template"),
        "mirrored": placed["mirrored"],
        "to_check": placed["check"].sum("landmark"),
    }
    table = pd.DataFrame({name: own.values for name, own in columns.items()})
    table["messages"] = list(map(for_the_shell, placed["messages"].values.tolist()))
    return table.set_index(placed.indexes["specimen"])


def _netcdf(placed: xr.Dataset) -> bytes:
    """Made in memory, like a fit's."""
    import h5netcdf

    plain = placed.assign_attrs(random_seed=str(placed.attrs["random_seed"]))
    for name, own in placed.variables.items():
        if own.dtype.kind == "U":
            plain[name] = own.dims, np.vectorize(storable, [object])(own.values)
    with h5netcdf.File(buffer := io.BytesIO(), "w") as file:
        plain.dump_to_store(xr.backends.H5NetCDFStore(file, mode="w"))
    return buffer.getvalue()


def summary_lines(placed: xr.Dataset) -> list[str]:
    sizes, done = placed.sizes, placed.isel(specimen=placed["status"].values != FAILED)
    lines = [
        f"{sizes['landmark']} landmarks from {listed(placed.template.values)} were placed on "
        f"{done.sizes['specimen']} of {sizes['specimen']} shapes."
    ]
    if done.sizes["specimen"]:
        lines += [
            f"The median {100 * placed.attrs['level']:g}% region reaches "
            f"{done['reach'].median():.3g} from its landmark, and the median misfit is "
            f"{done['misfit'].median():.3g} (rms).",
            f"A person should check {int(done['check'].sum())} of the {done['check'].size}.",
        ]
    if placed["template_error"].notnull().any():
        lines.append(
            "Placed from the others, a template's landmarks are on average "
            f"{placed['template_error'].mean():.3g} from where they were marked."
        )
    return lines


def is_long(surface: np.ndarray) -> bool:
    """Whether a 3D shape needs a row to itself."""
    if surface.shape[1] == 2:
        return False
    length, width, _ = np.ptp(surface @ facing(surface), axis=0)
    return bool(length > 2 * width)


def shape_pngs(placed: xr.Dataset, name: str, **look: Any) -> list[bytes]:
    """The regions, from two sides in 3D, and then the misfit."""
    draw = partial(placement, placed, specimen=name, **look)
    misfit = partial(draw, misfit=True, labels=False, legend=False)
    if placed.sizes["axis"] == 2:
        return [png([draw, misfit])]
    is_wide = is_long(one_shape(placed, name)["surface"].values)
    panels = draw, partial(draw, view="back", legend=False), misfit
    return png_rows([Flat(panel, is_wide) for panel in panels], 2)


def shapes_scene(placed: xr.Dataset, names: list[str], base: str = "placed") -> dict[str, Any]:
    views = []
    for name in names:
        own = one_shape(placed, name)
        marks, surface, gaps = (
            own[key].values for key in ("landmarks", "surface", "surface_misfit")
        )
        outlines = marks[:, None, None] + rings(
            own["covariance"].values, own["radius"].values, RING
        )
        marked, scale = np.flatnonzero(own["check"]).tolist(), misfit_scale(gaps)
        tints = np.rint(np.asarray(scale(gaps, clip=True)) * (len(_PALETTE) - 1)).astype(int)
        keys = {"base": base} | ({"marked": "to check"} if marked else {})
        keys["cloud"] = f"misfit, from pale at 0 to dark at {scale.vmax:.2g}"
        shapes = {"base": marks, "cloud": surface, "rings": outlines}
        views.append(View(name, shapes, keys, None, marked, tints.tolist(), facing(surface)))
    scene = scene_with(list(map(str, placed.landmark.values)), views)
    colours = scene["colours"] | {"marked": scene["colours"]["moved"], "cloud": _PALETTE[-1]}
    return scene | {"palette": _PALETTE, "colours": colours}


def _page(placed: xr.Dataset, doubts: list[str]) -> Page:
    page, summary = Page("Landmarks placed from templates"), _summary(placed)
    page.box("summary", "Summary", summary_lines(placed))
    if doubts:
        page.box("warning", "Warnings", map(for_the_shell, doubts))
    page.heading("Shapes")
    page.table(summary if summary.messages.any() else summary.drop(columns="messages"))
    done = summary[summary.status != FAILED]
    if len(checks := check_table(placed.sel(specimen=done.index.values))):
        page.heading("Landmarks to check")
        page.paragraph(
            "Open the shape and its file from the landmarks folder in Slicer, where only these are "
            "selected. Reach is the longest semi-axis of the region."
        )
        page.table(checks)
    if len(done):
        page.heading("Surfaces, regions and misfit")
        order = np.lexsort([-done.misfit, -done.to_check, done.status == DONE])
        _add_shapes(page, placed, done.index[order].tolist())
    if placed["template_error"].notnull().any():
        page.heading("The templates, each placed from the others")
        page.paragraph(
            "Distances from the marked landmarks. The regions are learned from these errors. One "
            "that stands out may be a slip in marking that template."
        )
        page.table(placed["template_error"].to_pandas().T.rename(columns=str))
    return page


def _add_shapes(page: Page, placed: xr.Dataset, names: list[str]) -> None:
    if len(names) > _MOST_SHOWN:
        page.paragraph(f"The {_MOST_SHOWN} that most need checking; bw.plot.placement draws any.")
    names = names[:_MOST_SHOWN]
    if placed.sizes["axis"] == 3:
        page.viewer(shapes_scene(placed, names))
    for name in names:
        sides = ", from two sides" * (placed.sizes["axis"] == 3)
        caption = f"{name}{sides}; and how far the matched templates stay from it."
        page.figure(shape_pngs(placed, name), caption)
