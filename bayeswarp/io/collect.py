"""Read the specimens of files and folders."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from bayeswarp.base.errors import InputError
from bayeswarp.io.curve_files import join_curve_files
from bayeswarp.io.limits import MAX_POINTS, check_limit
from bayeswarp.io.notices import Notices, some
from bayeswarp.io.options import Options
from bayeswarp.io.recognise import read_file
from bayeswarp.io.source import Source
from bayeswarp.io.specimen import Specimen

PathLike = str | os.PathLike[str]

_LANDMARK_ENDING = re.compile(
    r"\.(tps|nts|dta|txt|f?csv|tsv|(geo)?json|xlsx?|pts|npy|dat|pp|landmarkascii|particles)", re.I
)
# Beside other landmark files these are rather meshes, workspaces and the ROIs that were measured.
_SECOND_CHOICE = re.compile(r"\.(vtk|rda|rdata|rds|roi|zip)", re.I)
_SHAPEWORKS = re.compile(r"(.*)[._](?:(?P<local>local\.\w+|lpts)|world\.\w+|wpts)", re.I)
_PASSED_OVER = re.compile(
    r"[.~].*|.*~|(readme|licen[cs]e|copying|citation)([\W_].*)?|thumbs\.db|desktop\.ini"
    r"|.*\.(jpe?g|png|tiff?|bmp|gif|webp|svg|heic|nii|nii\.gz|nrrd|nhdr|mh[ad]|raw|dcm"
    r"|ply|stl|obj|vt[pu]|mrml|mrb|pdf|md|rst|html?|docx?|bak|nc)",
    re.I | re.S,
)


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"Expected the path of a file, not {path!r:.60}.")
    return Path(os.path.expanduser(path))


def collect(
    paths: PathLike | Iterable[PathLike],
    options: Options,
    notices: Notices,
    exclude: Path | None = None,
) -> list[Specimen]:
    """Return the specimens in order, passing over the file `exclude` in a folder."""
    several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes)
    given = [as_path(path) for path in (paths if several else [paths])]  # type: ignore[union-attr]
    if not given:
        raise InputError("No landmark files were given.")
    specimens: list[Specimen] = []
    total = 0
    for path in given:
        if os.path.isdir(path):
            files = _read_folder(path, options, notices, exclude)
        else:
            files = iter([_read(path, options, notices)])
        for found in filter(None, files):
            total += sum(len(part) for s in found for part in s.parts)
            check_limit(str(found[0].path), total, MAX_POINTS, "points in all")
            specimens += found
    if not specimens:
        raise InputError(
            f"{some(map(str, given))}: there are no landmarks; none was digitised, or all are zero."
        )
    return join_curve_files(_without_world_twins(specimens, notices), options, notices)


def _without_world_twins(specimens: list[Specimen], notices: Notices) -> list[Specimen]:
    """ShapeWorks writes each subject twice: where it was scanned, and aligned to the rest."""
    found = [_SHAPEWORKS.fullmatch(specimen.path.name) for specimen in specimens]
    local = {name[1] for name in found if name and name["local"]}
    kept = []
    for specimen, name in zip(specimens, found, strict=True):
        if local and name and not name["local"]:
            if name[1] in local:
                message = "ShapeWorks' world files repeat the local ones and were passed over"
                notices.add(message, specimen.path.name)
                continue
            message = "ShapeWorks' world files with no local twin were read, in another frame"
            notices.add(message, specimen.path.name)
        kept.append(specimen)
    return kept


def _read(path: Path, options: Options, notices: Notices) -> list[Specimen]:
    source = Source(path, options)
    specimens = read_file(source)
    notices.extend(source.notices)
    return specimens


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", path.stem.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


def _read_folder(
    folder: Path, options: Options, notices: Notices, exclude: Path | None
) -> Iterator[list[Specimen]]:
    try:
        paths = [p for p in folder.iterdir() if not _PASSED_OVER.fullmatch(p.name)]
        paths = [p for p in paths if p.is_file() or not p.exists()]
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}).") from None
    if exclude is not None:
        paths = [path for path in paths if os.path.realpath(path) != os.path.realpath(exclude)]
    paths.sort(key=_natural_order)
    spare = [path for path in paths if _SECOND_CHOICE.fullmatch(path.suffix)]
    usual = [path for path in paths if not _SECOND_CHOICE.fullmatch(path.suffix)]
    by_stem: dict[str, list[Specimen]] = {}
    yield from _read_each(usual, options, notices, by_stem)
    if by_stem:
        for path in spare:
            if path.suffix.lower() != ".vtk":
                notices.add("Beside other landmark files, these were passed over", path.name)
    else:
        yield from _read_each(spare, options, notices, by_stem)
    if not by_stem:
        raise InputError(f"{folder}: there are no landmark files in this folder.")


def _read_each(
    paths: list[Path], options: Options, notices: Notices, by_stem: dict[str, list[Specimen]]
) -> Iterator[list[Specimen]]:
    for path in paths:
        try:
            found = _read(path, options, notices)
        except InputError:
            if _LANDMARK_ENDING.fullmatch(path.suffix) or _SECOND_CHOICE.fullmatch(path.suffix):
                raise
            notices.add("Files that could not be read as landmarks were passed over", path.name)
            continue
        if not found:
            continue
        if _same_points(found, by_stem.get(found[0].stem, [])):
            notices.add("Copies of a file in another format were passed over", path.name)
            continue
        by_stem[found[0].stem] = found
        yield found


def _same_points(first: list[Specimen], second: list[Specimen]) -> bool:
    return len(first) == len(second) and all(
        np.array_equal(a.points, b.points, equal_nan=True)
        for a, b in zip(first, second, strict=True)
    )
