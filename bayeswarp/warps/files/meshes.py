"""Warp files of meshes."""

import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from numpy import ndarray

from bayeswarp.base.errors import DataWarning, InputError
from bayeswarp.io.libraries import ending, explained
from bayeswarp.io.meshes import MESHES, open_mesh, write_mesh
from bayeswarp.io.meshes.mesh_file import MeshFile, Motion
from bayeswarp.warps.files.points import draws_for, moved_points, signs_between, write_points
from bayeswarp.warps.files.request import SAY_SYSTEM, FileRequest, Output
from bayeswarp.warps.sample import WarpSample

_WITH_VERTEX_DATA = (".ply", ".vtk", ".vtp", ".vtu")
_POLYDATA = re.compile(rb"DATASET\s+POLYDATA", re.I)
_CELLS = re.compile(rb"\n\s*(POLYGONS|TRIANGLE_STRIPS|LINES)\s+[1-9]", re.I)
# In length scales. It balances truncation against the tolerance to which warps are inverted.
_STEP = 1e-3
# A normal costs four times what a position does, so a large mesh uses fewer draws for them.
_NORMALS_BY_DRAWS, _LEAST_DRAWS = 2_000_000, 20
_CHECKED = 50  # landmarks


def is_polydata(path: Path) -> bool:
    """Such a file may be a list of points or a surface."""
    if ending(path) != ".vtk" or not path.is_file():
        return False
    with explained("read", path), path.open("rb") as file:
        return bool(_POLYDATA.search(file.read(1000)))


def is_mesh(path: Path) -> bool:
    return bool(_CELLS.search(path.read_bytes())) if is_polydata(path) else ending(path) in MESHES


def warp_mesh_file(request: FileRequest, result: Output, sd: Output | None) -> None:
    result.require(MESHES, "a mesh")
    if sd:
        sd.require((".csv", *_WITH_VERTEX_DATA), "the sds of vertices")
    mesh, axes = open_mesh(request.source), request.axes
    if axes == 2 and np.ptp(mesh.vertices[:, 2]):
        raise InputError(f"{request.source} is a 3D mesh, but the fit is 2D.")
    sample = request.sample(draws=draws_for(len(mesh.vertices)))
    own = system_of(mesh, request, sample)
    signs = signs_between(own, request.landmark_system, axes)
    moved = moved_points(request, mesh.vertices[:, :axes], signs)
    vertices = np.hstack([moved["mean"], mesh.vertices[:, axes:]])
    mirrors = bool(np.linalg.det(sample.alignment.linear[0]) < 0)
    mesh.move(Motion(vertices, partial(_turned, sample, signs), mirrors))
    with result.writing() as scratch:
        left_out = write_mesh(mesh, scratch)
    if left_out:
        warnings.warn(
            f"{result.path.name} leaves out these parts of {request.source.name}: "
            f"{', '.join(dict.fromkeys(left_out))}. A {ending(request.source)} file keeps them.",
            DataWarning,
            stacklevel=3,
        )
    if sd and sd.ending == ".csv":
        write_points(request, moved, sd, own)
    elif sd:
        with sd.writing() as scratch:
            _write_sd(mesh, np.linalg.norm(moved["sd"], axis=-1), scratch)


def system_of(mesh: MeshFile, request: FileRequest, sample: WarpSample) -> str:
    own = mesh.system or request.coordinate_system or ""
    _warn_if_mixed(request, own, mesh.vertices[:, : request.axes], sample.sources.mean(0))
    return own


def _write_sd(mesh: MeshFile, sd: ndarray, path: Path) -> None:
    if mesh.add_vertex_data("sd", sd):
        write_mesh(mesh, path)
    else:
        surface = mesh.surface()
        surface.vertex_data["sd"] = sd
        MESHES[ending(path)].write_surface(surface, path)


def _warn_if_mixed(request: FileRequest, own: str, vertices: ndarray, landmarks: ndarray) -> None:
    name, fits = request.source.name, request.landmark_system
    if bool(own) == bool(fits):
        return

    def distance(points: ndarray) -> float:
        gaps = [np.nanmin(np.linalg.norm(vertices - point, axis=1)) for point in points[:_CHECKED]]
        return float(np.median(gaps))

    # Most meshes state no system, and landmarks that lie on one show that they share it.
    if distance(landmarks) < 0.5 * distance(landmarks * signs_between("RAS", "LPS", request.axes)):
        return
    stating, silent = (name, "the fit's landmarks") if own else ("the fit's landmarks", name)
    warnings.warn(
        f"No coordinate system, RAS or LPS, is stated for {silent}, so that of {stating} is "
        f"used, which is {own or fits}. {SAY_SYSTEM}",
        DataWarning,
        stacklevel=5,
    )


def _turned(sample: WarpSample, signs: ndarray, places: ndarray, normals: ndarray) -> ndarray:
    """Unit normals, by the inverse transpose of the mean warp's derivative."""
    if not len(places):
        return normals
    sample = sample.averaged.thinned(max(_LEAST_DRAWS, _NORMALS_BY_DRAWS // len(places)))
    axes, step = sample.axes, _STEP * min(sample.reach, sample.size)
    distinct, which = np.unique(places[:, :axes], axis=0, return_inverse=True)
    nudged = distinct[:, None] + step * np.vstack([np.zeros(axes), np.eye(axes)])
    moved = sample.moments(signs * nudged.reshape(-1, axes), title="Turning normals")[0]
    moved = signs * moved.reshape(nudged.shape)
    tangents = np.tile(np.eye(3), (len(distinct), 1, 1))
    tangents[:, :axes, :axes] = (moved[:, 1:] - moved[:, :1]) / step
    cofactors = np.cross(np.roll(tangents, -1, 1), np.roll(tangents, -2, 1))
    cofactors *= np.sign((tangents[:, 0] * cofactors[:, 0]).sum(1))[:, None, None]
    turned = np.einsum("pi,pij->pj", normals, cofactors[which.ravel()])
    return turned / np.maximum(np.linalg.norm(turned, axis=1, keepdims=True), 1e-300)
