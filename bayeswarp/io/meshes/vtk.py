"""VTK's legacy and XML meshes, through VTK."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.base.errors import DataWarning
from bayeswarp.io.libraries import ending
from bayeswarp.io.meshes.mesh_file import COLOURS, Lists, MeshFile, Motion, Surface, stated_system
from bayeswarp.io.meshes.vtk_library import VtkLibrary

_ARRAYS = ("Scalars", "Vectors", "Normals", "Tensors", "ColorScalars", "TCoords", "Fields")
_TRIANGLE, _POLYGON, _QUAD = 5, 7, 9
_UNORIENTED = (0, 1, 2, 3, 4, 21)  # points and lines
# For other kinds of cell, an order of the corners with the opposite orientation.
_MIRRORED = {
    10: [1, 0, 2, 3],  # tetrahedron
    12: [4, 5, 6, 7, 0, 1, 2, 3],  # hexahedron
    13: [3, 4, 5, 0, 1, 2],  # wedge
    14: [3, 2, 1, 0, 4],  # pyramid
    22: [1, 0, 2, 3, 5, 4],  # quadratic triangle
    24: [1, 0, 2, 3, 4, 6, 5, 8, 7, 9],  # quadratic tetrahedron
}


class Vtk(MeshFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.vtk = vtk = VtkLibrary(path)
        with path.open("rb") as file:
            self.head = file.read(4000).decode("utf-8", "replace")
        if ending(path) == ".vtk":
            reader = vtk.vtkDataSetReader()
            for kind in _ARRAYS:
                getattr(reader, f"ReadAll{kind}On")()
        else:
            reader = getattr(vtk, f"vtkXML{_kind_for(path)}Reader")()
        with vtk.raising():
            reader.SetFileName(str(path))
            reader.Update()
        self.data = reader.GetOutput()
        if self.data is None or not self.data.GetNumberOfPoints():
            raise ValueError("it has no vertices")
        if not self.data.IsA("vtkPointSet"):  # a regular grid cannot bend
            kind = "vtkImageData" if self.data.IsA("vtkImageData") else "vtkRectilinearGrid"
            self.data = vtk.filtered(f"{kind}ToPointSet", self.data)
        self.vertices = vtk.vtk_to_numpy(self.data.GetPoints().GetData()).astype(float)
        self.faces = Lists.of([])
        for cells in self._cell_lists():
            if ((cells.values < 0) | (cells.values >= len(self.vertices))).any():
                raise ValueError(f"a cell uses a vertex that is not among its {len(self.vertices)}")
        self.title = self.head.splitlines()[1] if ending(path) == ".vtk" else ""
        space = self.data.GetFieldData().GetAbstractArray("SPACE")
        noted = f"SPACE={space.GetValue(0)}" if space and space.GetNumberOfValues() else ""
        self.system = stated_system(f"{self.title} {noted}")

    def _cell_lists(self) -> list[Lists]:
        kinds = ["Verts", "Lines", "Polys", "Strips"] if self.data.IsA("vtkPolyData") else []
        kinds = ["Cells"] if self.data.IsA("vtkUnstructuredGrid") else kinds
        return [self.vtk.lists(getattr(self.data, f"Get{kind}")()) for kind in kinds]

    def _cell_kinds(self) -> ndarray:
        return np.array(list(map(self.data.GetCellType, range(self.data.GetNumberOfCells()))), int)

    def move(self, motion: Motion) -> None:
        for attributes in (self.data.GetPointData(), self.data.GetCellData()):
            for array in filter(
                None, map(attributes.GetArray, range(attributes.GetNumberOfArrays()))
            ):
                if _is_normals(array, attributes):
                    is_at_points = attributes.IsA("vtkPointData")
                    normals = self.vtk.vtk_to_numpy(array)
                    normals[:] = motion.turn(
                        self.vertices if is_at_points else self._centres(), normals
                    )
                    array.Modified()
        self.vertices = motion.vertices
        is_single = self.vtk.vtk_to_numpy(self.data.GetPoints().GetData()).dtype == np.float32
        self.data.SetPoints(self.vtk.points(self.vertices.astype("f4" if is_single else "f8")))
        if motion.mirrors:
            self._reverse_cells()

    def _centres(self) -> ndarray:
        centres = self.vtk.filtered("vtkCellCenters", self.data)
        return self.vtk.vtk_to_numpy(centres.GetPoints().GetData()).astype(float)

    def _reverse_cells(self) -> None:
        if self.data.IsA("vtkPolyData"):
            *_, polygons, strips = self._cell_lists()
            polygons.values[:] = polygons.reversed().values
            if len(strips.values):  # a strip faces the other way if its first vertex is repeated
                longer = np.repeat(strips.values, 1 + (strips.places == 0))
                self.data.SetStrips(self.vtk.cells(Lists(strips.lengths + 1, longer)))
            return
        if not self.data.IsA("vtkUnstructuredGrid"):
            self.data = self.vtk.filtered("vtkAppendFilter", self.data)
        (cells,) = self._cell_lists()
        kinds = self._cell_kinds()
        in_polygon = np.isin(kinds, (_TRIANGLE, _POLYGON, _QUAD))[cells.owners]
        cells.values[in_polygon] = cells.reversed().values[in_polygon]
        for kind, order in _MIRRORED.items():
            starts = cells.starts[kinds == kind, None]
            cells.values[starts + np.arange(len(order))] = cells.values[starts + order]
        if not np.isin(kinds, (*_UNORIENTED, _TRIANGLE, _POLYGON, _QUAD, *_MIRRORED)).all():
            message = f"The warp mirrors {self.path.name}, and leaves its rarer cells inside out."
            warnings.warn(message, DataWarning, stacklevel=2)

    def add_vertex_data(self, name: str, values: ndarray) -> bool:
        self.data.GetPointData().AddArray(self.vtk.array(values, name))
        return True

    def save(self, path: Path) -> list[str]:
        is_text = bool(re.search(r'(?im)^\s*ascii\s*$|format="ascii"', self.head))
        is_recent = bool(re.search(r"DataFile Version [5-9]", self.head))
        data, left_out = self._polygons() if ending(path) == ".vtp" else (self.data, [])
        _write(self.vtk, data, path, self.system, self.title, is_text, is_recent)
        return left_out

    def _polygons(self) -> tuple[Any, list[str]]:
        """The data as a surface, and what that lacks."""
        if self.data.IsA("vtkPolyData"):
            return self.data, []
        is_flat = (self._cell_kinds() <= _QUAD).all()
        step = self.vtk.vtkGeometryFilter()
        step.MergingOff()
        step.SetInputData(self.data)
        step.Update()
        return step.GetOutput(), [] if is_flat else ["the inside of its solid cells"]

    def surface(self) -> Surface:
        vtk, (data, left_out) = self.vtk, self._polygons()
        if data.GetNumberOfStrips():
            data = vtk.filtered("vtkTriangleFilter", data)
        if data.GetNumberOfLines():
            left_out.append("lines")
        vertices = vtk.vtk_to_numpy(data.GetPoints().GetData()).astype(float)
        polygons = vtk.lists(data.GetPolys())
        faces = Lists(polygons.lengths, polygons.values.copy())
        surface = Surface(vertices, faces, self.system, left_out=left_out)
        first_face = data.GetNumberOfVerts() + data.GetNumberOfLines()
        for attributes, arrays, first in (
            (data.GetPointData(), surface.vertex_data, 0),
            (data.GetCellData(), surface.face_data, first_face),
        ):
            for index in range(attributes.GetNumberOfArrays()):
                array, name = attributes.GetArray(index), attributes.GetArrayName(index) or "data"
                if array is None:
                    left_out.append(name)
                elif not _is_normals(array, attributes) and array.GetNumberOfTuples() > first:
                    values = vtk.vtk_to_numpy(array)[first:].copy()
                    is_colour = values.dtype == np.uint8 and values.shape[1:] in ((3,), (4,))
                    name = f"{name}_values" if name == COLOURS and not is_colour else name
                    arrays[COLOURS if is_colour and COLOURS not in arrays else name] = values
        return surface

    @classmethod
    def write_surface(cls, surface: Surface, path: Path) -> list[str]:
        vtk = VtkLibrary(path)
        data = vtk.vtkPolyData()
        data.SetPoints(vtk.points(surface.vertices))
        data.SetPolys(vtk.cells(surface.faces))
        for attributes, arrays in (
            (data.GetPointData(), surface.vertex_data),
            (data.GetCellData(), surface.face_data),
        ):
            for name, values in arrays.items():
                attributes.AddArray(vtk.array(values, name))
        _write(vtk, data, path, surface.system, surface.title, is_text=False, is_recent=False)
        return []


def _kind_for(path: Path) -> str:
    return "PolyData" if ending(path) == ".vtp" else "UnstructuredGrid"


def _is_normals(array: Any, attributes: Any) -> bool:
    is_named = (array.GetName() or "").lower().endswith(("normals", "normal"))
    is_real = array.GetDataTypeAsString() in ("float", "double")
    is_vector = is_real and array.GetNumberOfComponents() == 3
    return is_vector and (is_named or array is attributes.GetNormals())


def _write(
    vtk: VtkLibrary, data: Any, path: Path, system: str, title: str, is_text: bool, is_recent: bool
) -> None:
    if ending(path) == ".vtk":
        writer = vtk.vtkDataSetWriter()
        tag = f" SPACE={system}" if system and not stated_system(title) else ""
        writer.SetHeader((title + tag).strip() or "bayeswarp output.")
        writer.SetFileVersion(51 if is_recent else 42)
        # An older VTK would round text to six digits.
        if is_text and hasattr(writer, "SetPrecision"):
            writer.SetPrecision(17)
        else:
            writer.SetFileTypeToBinary()
    else:
        if not data.IsA(f"vtk{_kind_for(path)}"):
            data = vtk.filtered("vtkAppendFilter", data)
        if system and not data.GetFieldData().HasArray("SPACE"):
            space = vtk.vtkStringArray()
            space.SetName("SPACE")
            space.InsertNextValue(system)
            data.GetFieldData().AddArray(space)
        writer = getattr(vtk, f"vtkXML{_kind_for(path)}Writer")()
        writer.SetDataMode(writer.Ascii if is_text else writer.Binary)
    # VTK does not notice when the end of a file fails to reach the disk.
    with vtk.raising():
        writer.WriteToOutputStringOn()
        writer.SetInputData(data)
        writer.Write()
    content = writer.GetOutputStdString() if ending(path) == ".vtk" else writer.GetOutputString()
    path.write_bytes(content.encode() if isinstance(content, str) else content)
