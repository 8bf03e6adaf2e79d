"""Combine specimens into one labelled array."""

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from bayeswarp.base.errors import InputError
from bayeswarp.geometry.landmarks import SEMILANDMARK, telling_images, titled
from bayeswarp.io.covariates.table import join
from bayeswarp.io.covariates.values import as_coordinates
from bayeswarp.io.curves import with_curves
from bayeswarp.io.landmark_names import landmark_names
from bayeswarp.io.limits import MAX_POINTS, check_limit
from bayeswarp.io.matching import Matching
from bayeswarp.io.missing import count_doubtful_zeros
from bayeswarp.io.names import make_unique, storable
from bayeswarp.io.notices import Notices, some
from bayeswarp.io.options import Options
from bayeswarp.io.photographs import PHOTOGRAPHS, describe
from bayeswarp.io.source import Source
from bayeswarp.io.specimen import AXES, Specimen


def assemble(
    specimens: list[Specimen], options: Options, notices: Notices, covariates: Source | None = None
) -> xr.DataArray:
    specimens = _in_real_units(specimens, options, notices)
    _check_dimensions(specimens)
    points, landmarks, semilandmarks = _stack(specimens, options.match, notices)
    zeros = count_doubtful_zeros(points, specimens) * options.has_placeholders
    anatomy: dict[str, Any] = {}
    if any(specimen.curves for specimen in specimens):
        points, landmarks, anatomy = with_curves(points, landmarks, specimens, options, notices)
    elif options.curve_points is not None:
        notices.add("curve_points was not used, as there are no curves", specimens[0].path.name)
    if semilandmarks:
        anatomy[SEMILANDMARK] = "landmark", np.isin(np.arange(len(landmarks)), semilandmarks)
    points = _with_dimensions(points, specimens[0], options.dimensions)
    names, originals = _specimen_names(specimens, notices)
    images = [storable(specimen.covariates.get("image", "")) for specimen in specimens]
    titles = titled(names, telling_images(names, images) if names != originals else {})
    attrs = _frame(specimens, notices) | _apply_scale(points, specimens, titles, options, notices)
    if points.shape[2] == 2:
        attrs |= _y_axis(specimens, notices)
        if attrs.get("tps_scale") == "applied":
            attrs[PHOTOGRAPHS] = describe(specimens, points)
    if np.isnan(points).all():
        raise InputError(f"{specimens[0].path}: every landmark is missing.")
    _report_placeholders(points, zeros, titles, notices)
    if covariates is not None:
        join(covariates, specimens, names)
        notices.extend(covariates.notices)

    per_specimen = as_coordinates(specimens, options, notices)
    per_specimen["file"] = np.array([storable(specimen.path.name) for specimen in specimens])
    if names != originals:
        per_specimen["original_id"] = np.array(originals)
    coords = {
        "specimen": names,
        "landmark": make_unique(landmarks),
        "axis": list(AXES[: points.shape[2]]),
        **{name: ("specimen", values) for name, values in per_specimen.items()},
        **anatomy,
    }
    return xr.DataArray(points, coords, ("specimen", "landmark", "axis"), attrs=attrs)


def _stack(
    specimens: list[Specimen], match: str, notices: Notices
) -> tuple[np.ndarray, list[str], list[int]]:
    """Return (specimen, landmark, axis) points, their names, and the places of semilandmarks."""
    given = landmark_names(specimens, match, notices)
    places, names = Matching(specimens, "landmark", match, notices).places(given)
    check_limit(str(specimens[0].path), len(specimens) * len(names), MAX_POINTS, "points")
    points = np.full((len(specimens), len(names), specimens[0].points.shape[1]), np.nan)
    semilandmarks = []
    for row, specimen, own in zip(points, specimens, places, strict=True):
        row[np.array(own, int)] = specimen.points
        semilandmarks += [own[at] for at in specimen.semilandmarks]
    return points, [storable(name) for name in names], semilandmarks


def _in_real_units(specimens: list[Specimen], options: Options, notices: Notices) -> list[Specimen]:
    """Use the scaled copies that files hold, if every specimen has one."""
    scaled = [specimen.scaled for specimen in specimens if specimen.scaled]
    if not options.scale or not scaled:
        return specimens
    if len(scaled) < len(specimens):
        lacking = some(specimen.path.name for specimen in specimens if not specimen.scaled)
        notices.add("All specimens were left in pixels, because some have no scale", lacking)
        return specimens
    return scaled


def _y_axis(specimens: list[Specimen], notices: Notices) -> dict[str, str]:
    files = {specimen.y_axis: specimen.path.name for specimen in specimens}
    if "up" in files and "down" in files:
        notices.add(
            "y runs up in some files and down in others, so the shapes may be mirror images",
            f"up in {files['up']}, down in {files['down']}",
        )
    return {"y_axis": specimens[0].y_axis} if len(files) == 1 and "" not in files else {}


def _check_dimensions(specimens: list[Specimen]) -> None:
    widths: dict[int, Specimen] = {}
    for specimen in specimens:
        parts = [part for part in specimen.parts if len(part)]
        for part in parts:
            widths.setdefault(part.shape[1], specimen)
        if not len(specimen.points):
            specimen.points = parts[0][:0]
    if len(widths) > 1:
        flat, solid = widths[2], widths[3]
        raise InputError(
            f"{flat.where} has {len(flat.points)} landmarks in 2D but {solid.where} has "
            f"{len(solid.points)} in 3D."
        )


def _with_dimensions(points: np.ndarray, first: Specimen, dimensions: int | None) -> np.ndarray:
    if dimensions in (None, points.shape[2]):
        return points
    # Points placed on a photograph in a 3D program have a z that never changes.
    if dimensions == 2 and all(len(np.unique(z[~np.isnan(z)])) <= 1 for z in points[..., 2]):
        return points[..., :2].copy()
    raise InputError(f"{first.path}: the landmarks are {points.shape[2]}D, not {dimensions}D.")


def _specimen_names(specimens: list[Specimen], notices: Notices) -> tuple[list[str], list[str]]:
    """Return unique names, and the names as given."""
    in_file = Counter(specimen.path for specimen in specimens)
    uses = Counter(specimen.name for specimen in specimens)
    names = []
    for specimen in specimens:
        if in_file[specimen.path] == 1:
            # tpsDig calls the specimen of every one-specimen file "0".
            name = specimen.name if uses[specimen.name] == 1 else ""
            names.append(storable(name or specimen.stem))
        else:
            names.append(storable(specimen.name or f"{specimen.stem}_{specimen.number}"))
    unique = make_unique(names)
    originals = [storable(s.name) or name for s, name in zip(specimens, names, strict=True)]
    if unique != originals:
        repeated = (old for old, new in zip(originals, unique, strict=True) if old != new)
        notices.add("Repeated specimen names were made unique; see original_id", some(repeated))
    return unique, originals


def _frame(specimens: list[Specimen], notices: Notices) -> dict[str, str]:
    """Return the coordinate system and unit, where all specimens state the same."""
    attrs = {}
    unstated = [specimen.path.name for specimen in specimens if not specimen.coordinate_system]
    if not unstated:
        attrs["coordinate_system"] = "LPS"
    elif len(unstated) < len(specimens):
        message = "Slicer's and elastix's points are returned as LPS; check that these are too"
        for specimen in specimens:
            is_alike = specimen.y_axis == "down" and specimen.points.shape[1] == 2  # on a picture
            if not specimen.coordinate_system and not is_alike:
                notices.add(message, specimen.path.name)
    units = {specimen.units: specimen.path for specimen in specimens if specimen.units}
    if len(units) > 1:
        found = some(f"{path} is in {unit}" for unit, path in units.items())
        raise InputError(f"The files are in different units: {found}.")
    if all(specimen.units for specimen in specimens):
        attrs["units"] = storable(specimens[0].units)
    elif units.keys() - {"mm"}:
        notices.add(
            f"Some files are in {min(units)}; check that these, which state no unit, are too",
            some(specimen.path.name for specimen in specimens if not specimen.units),
        )
    return attrs


def _apply_scale(
    points: np.ndarray,
    specimens: list[Specimen],
    names: list[str],
    options: Options,
    notices: Notices,
) -> dict[str, str]:
    """Scale all specimens in place, or none."""
    lacking = [name for s, name in zip(specimens, names, strict=True) if s.scale is None]
    if len(lacking) == len(specimens):
        return {"tps_scale": "absent"} if all(s.is_tps for s in specimens) else {}
    if options.scale and not lacking:
        with np.errstate(over="ignore"):
            points *= np.array([specimen.scale for specimen in specimens])[:, None, None]
        for specimen, scaled in zip(specimens, points, strict=True):
            if np.isinf(scaled).any():
                raise InputError(f"{specimen.where}: SCALE makes the coordinates infinite.")
        return {"tps_scale": "applied"}
    if options.scale:
        notices.add(
            f"All specimens were left unscaled so as not to mix units, because {len(lacking)} of "
            f"{len(specimens)} have no SCALE",
            some(lacking),
        )
    for specimen in specimens:
        specimen.covariates.setdefault("scale", repr(specimen.scale) if specimen.scale else "")
    return {"tps_scale": "not applied"}


def _report_placeholders(
    points: np.ndarray, zeros: np.ndarray, titles: list[str], notices: Notices
) -> None:
    counts = np.isnan(points[..., 0]).sum(axis=1)
    missing = f"Coded, empty, unplaced or absent landmarks are missing (NaN), {counts.sum()} in all"
    doubtful = (
        "Points at exactly zero were kept, but look like placeholders; set missing=0 (--missing 0) "
        "if they are, or missing=() (--missing none) if they are not"
    )
    for message, found in ((missing, counts), (doubtful, zeros)):
        for at in np.flatnonzero(found):
            notices.add(message, f"{found[at]} in {titles[at]}")
