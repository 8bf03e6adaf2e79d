"""The public readers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import xarray as xr

from bayeswarp.base.errors import InputError
from bayeswarp.io.assemble import assemble
from bayeswarp.io.collect import PathLike, as_path, collect
from bayeswarp.io.limits import MAX_POINTS
from bayeswarp.io.notices import Notices
from bayeswarp.io.options import Options
from bayeswarp.io.source import Source
from bayeswarp.io.specimen import Specimen


def read_landmarks(
    paths: PathLike | Iterable[PathLike],
    *,
    curves: bool = False,
    curve_points: int | Mapping[str, int] | None = None,
    covariates: PathLike | None = None,
    dimensions: int | None = None,
    missing: float | Sequence[float] | None = None,
    scale: bool = True,
    match: str = "auto",
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    covariate_key: str | None = None,
    keep_labels: str | Sequence[str] = (),
    landmark_key: str | None = None,
    rows: str | None = None,
    variable: str | None = None,
) -> xr.DataArray:
    """Read landmarks from files, recognising each format from its content.

    Parameters
    ----------
    paths
        A file, a folder, or several of either: TPS, NTS, DTA, Morphologika, Slicer, BigWarp,
        ImageJ results and ROIs, QuPath, napari, DeepLabCut, StereoMorph, MeshLab, Amira, VTK,
        transformix, R data, long or wide CSV and TSV, ``.xlsx``, ``.pts``, ``.npy`` or bare
        columns.
    curves
        Append the points of curves to the landmarks. Named curves are matched by name.
    curve_points
        Resample curves to this many evenly spaced points, or to a number for each curve's name;
        it implies `curves`. The number includes the two ends, but an end that is a landmark is
        not repeated. By default StereoMorph's traced curves get 20, and others keep their points.
    covariates
        A CSV or ``.xlsx`` table with a row for each specimen, known by its specimen, file or
        image name. The other columns become coordinates.
    dimensions
        2 or 3, for files that could be either. 2 also drops a z that never varies.
    missing
        The value, or values, that a missing point has on every axis, in place of the usual
        codes. ``()`` takes every number as a position, even zeros and points of visibility 0.
    scale
        Use the scale in TPS and StereoMorph files, provided that every specimen has one.
    match
        ``"auto"`` matches landmarks and curves by name and refuses files whose names partly differ.
        ``"name"`` treats absent ones as missing. ``"order"`` ignores names.
    decimal
        ``"."`` or ``","``, for tables in which a number such as 1,234 is ambiguous.
    encoding
        The encoding of text files that are not Unicode, such as ``"cp1251"``.
    sheet
        The name of the sheet to read from a workbook.
    covariate_key
        The heading of the column of `covariates` that names the specimens, if several could.
    keep_labels
        Values of covariates that are real though they look missing, such as ``"NA"`` for North
        America.
    landmark_key
        The heading of the column that names the landmarks, in a table with a row for each point.
    rows
        ``"specimens"`` or ``"landmarks"``: what each row is, in a table with many points a row.
    variable
        The array to read from an R file that holds several, such as ``"plethodon$land"``.

    Returns
    -------
    xarray.DataArray
        Dimensions (specimen, landmark, axis), with NaN for missing landmarks. Covariates and
        ``file`` are coordinates along ``specimen``. Slicer points are in LPS.
        ``attrs["y_axis"]`` is ``"up"`` or ``"down"`` where 2D files show which way y runs.

    Raises
    ------
    InputError
        If a file is absent, damaged, ambiguous or too large, or the files disagree.

    Warns
    -----
    DataWarning
        Once for each kind of thing that was interpreted or left out.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import bayeswarp as bw
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "wing.csv")
    ...     _ = path.write_text("landmark,x,y\\nbase,0,0\\ntip,4,1\\nvein,2,2")
    ...     sets = bw.read_landmarks(path)
    >>> sets.sel(specimen="wing", landmark="tip").values
    array([4., 1.])
    """
    options = Options(
        curves=curves,
        curve_points=curve_points,
        dimensions=dimensions,
        missing=missing,
        scale=scale,
        match=match,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        covariate_key=covariate_key,
        keep_labels=keep_labels,
        landmark_key=landmark_key,
        rows=rows,
        variable=variable,
    )
    notices = Notices()
    table = _covariates(covariates, options)
    specimens = collect(paths, options, notices, table.path if table else None)
    landmarks = assemble(specimens, options, notices, table)
    notices.warn()
    return landmarks


def read_pair(
    reference_path: PathLike,
    target_path: PathLike | None = None,
    *,
    curves: bool = False,
    curve_points: int | Mapping[str, int] | None = None,
    covariates: PathLike | None = None,
    dimensions: int | None = None,
    missing: float | Sequence[float] | None = None,
    scale: bool = True,
    match: str = "auto",
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    covariate_key: str | None = None,
    keep_labels: str | Sequence[str] = (),
    landmark_key: str | None = None,
    rows: str | None = None,
    variable: str | None = None,
) -> xr.DataArray:
    """Read a reference and a target.

    Parameters
    ----------
    reference_path, target_path
        Two files of one specimen each, or one file of two. BigWarp's moving points come first.
    curves, curve_points, covariates, dimensions, missing, scale, match, decimal, encoding, sheet
        As for `read_landmarks`.
    covariate_key, keep_labels, landmark_key, rows, variable
        Likewise.

    Returns
    -------
    xarray.DataArray
        As from `read_landmarks`, with exactly two specimens: the reference, then the target.
    """
    settings = Options(
        curves=curves,
        curve_points=curve_points,
        dimensions=dimensions,
        missing=missing,
        scale=scale,
        match=match,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        covariate_key=covariate_key,
        keep_labels=keep_labels,
        landmark_key=landmark_key,
        rows=rows,
        variable=variable,
    )
    notices = Notices()
    if target_path is None:
        advice = "give one file with two specimens, or two files with one each"
        specimens = _exactly(2, reference_path, settings, notices, advice)
    else:
        advice = "each of a pair of files must hold one"
        specimens = _exactly(1, reference_path, settings, notices, advice)
        specimens += _exactly(1, target_path, settings, notices, advice)
    pair = assemble(specimens, settings, notices, _covariates(covariates, settings))
    notices.warn()
    return pair


def read_points(
    path: PathLike,
    *,
    curves: bool = False,
    curve_points: int | Mapping[str, int] | None = None,
    dimensions: int | None = None,
    missing: float | Sequence[float] | None = None,
    scale: bool = True,
    match: str = "auto",
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    covariate_key: str | None = None,
    keep_labels: str | Sequence[str] = (),
    landmark_key: str | None = None,
    rows: str | None = None,
    variable: str | None = None,
) -> xr.DataArray:
    """Read one set of any number of points, such as those to be warped.

    Parameters
    ----------
    path
        A file with one set, in any format that `read_landmarks` reads.
    curves, curve_points, dimensions, missing, scale, match, decimal, encoding, sheet
        As for `read_landmarks`.
    covariate_key, keep_labels, landmark_key, rows, variable
        Likewise.

    Returns
    -------
    xarray.DataArray
        Dimensions (point, axis), with the points' names as the ``point`` coordinate.
    """
    settings = Options(
        curves=curves,
        curve_points=curve_points,
        dimensions=dimensions,
        missing=missing,
        scale=scale,
        match=match,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        covariate_key=covariate_key,
        keep_labels=keep_labels,
        landmark_key=landmark_key,
        rows=rows,
        variable=variable,
        max_landmarks=MAX_POINTS,
    )
    notices = Notices()
    specimens = _exactly(1, path, settings, notices, "a file of points must hold one")
    points = assemble(specimens, settings, notices)
    notices.warn()
    return points.isel(specimen=0, drop=True).rename(landmark="point")


def _covariates(path: PathLike | None, options: Options) -> Source | None:
    return None if path is None else Source(as_path(path), replace(options, sheet=None))


def _exactly(
    count: int, path: PathLike, options: Options, notices: Notices, advice: str
) -> list[Specimen]:
    specimens = collect(path, options, notices)
    if len(specimens) != count:
        plural = "" if len(specimens) == 1 else "s"
        raise InputError(f"{path} holds {len(specimens)} specimen{plural}; {advice}.")
    return specimens
