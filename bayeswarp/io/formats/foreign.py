"""Name the formats that are not read, so that none is mistaken for a table."""

import re

from bayeswarp.io.source import Source

_EXPORT = "export the landmarks as CSV"
_IMAGE = "give the file of landmarks that were placed on it"
_MESH = "save the landmarks, or its vertices, as CSV or legacy VTK"
_UNPACK = "unpack it first"
_ZIP = rb"PK\x03\x04"
_JSON = rb'\s*\{(?!.*"(markups|Feature|FeatureCollection)")'
_XML = rb"\s*<(?!shapes\b)(?!.*<PickedPoints)"
# The first whose pattern fits the start of the file wins.
_FORMATS = (
    (rb"\x89HDF", "an HDF5 file, as from DeepLabCut or SLEAP", _EXPORT),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB .mat file", _EXPORT),
    (rb"PAR1\x15", "a Parquet table", _EXPORT),
    (rb"ARROW1\0", "an Arrow or Feather table", _EXPORT),
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb"\x80[\x02-\x05]", "a Python pickle", _EXPORT),
    (rb"\x89PNG\r\n|\xff\xd8\xff|GIF8[79]a|II[*+]\0|MM\0[*+]", "a picture", _IMAGE),
    (rb".{344}n[+i]1\0|.{4}n[+i]2\0", "a NIfTI volume", _IMAGE),
    (rb"NRRD000\d", "an NRRD volume", _IMAGE),
    (rb".{128}DICM", "a DICOM image", _IMAGE),
    (rb"%PDF-", "a PDF document", _EXPORT),
    (rb"\x1f\x8b", "a gzip archive that holds no R data", _UNPACK),
    (rb"BZh\d1AY&SY", "a bzip2 archive that holds no R data", _UNPACK),
    (rb"\xfd7zXZ\0", "an xz archive that holds no R data", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", "unpack it, or save it from R with gzip"),
    (_ZIP + rb".{26}mimetypeapplication/vnd\.oasis", "an OpenDocument file", "save it as .xlsx"),
    (_ZIP + rb".{26}[^\0]{0,200}\.npy", "a NumPy .npz archive", "save one array as .npy"),
    (rb"ply\s.*?(format binary|element face [1-9])", "a PLY mesh", _MESH),
    (rb"solid\b.*?facet normal", "an STL mesh", _MESH),
    (rb"C?N?OFF\s+(#[^\n]*\s+)?\d+ \d+ \d+", "an OFF mesh", _MESH),
    (rb"(.*?\n)?v +[-\d.]+ [^\n]*\n(v[nt] [^\n]*\n)?v +[-\d.]", "a Wavefront OBJ mesh", _MESH),
    (rb"# *(Amira|Avizo|HyperMesh)[^\n]* BINARY", "a binary Amira file", "save it as ASCII"),
    (rb"# *HyperSurface", "an Amira surface", _MESH),
    (rb"MNI Tag Point File", "an MNI tag file", _EXPORT),
    (rb"#!ascii label", "a FreeSurfer label", _EXPORT),
    (rb"#Insight Transform File", "an ITK transform", _EXPORT),
    (rb"PathFileType\s", "a TRC motion capture file", _EXPORT),
    (rb"#NEXUS", "a NEXUS file", "export the landmarks as TPS"),
    (rb"Stratovan Checkpoint", "a Stratovan Checkpoint file", "export it as NTS or Morphologika"),
    (_JSON + rb'.*"(movingPoints|BigWarpLandmarks|Sources)"', "a BigWarp project", _EXPORT),
    (_JSON + rb'.*"(keypoints|annotations|licenses)"', "a COCO annotation file", _EXPORT),
    (_JSON + rb'.*"shape_type"', "a LabelMe annotation file", _EXPORT),
    (_XML + rb".*VTKFile", "an XML VTK file (.vtp or .vtu)", "save it as legacy .vtk"),
    (_XML + rb".*MRML", "a Slicer scene", "save the markups as .mrk.json"),
    (_XML + rb".*point_set_file", "an MITK point set", _EXPORT),
    (_XML + rb".*CellCounter_Marker_File", "an ImageJ Cell Counter file", _EXPORT),
    (_XML + rb".*dataset>.*<images>", "a dlib imglab file", "export the landmarks as TPS or CSV"),
    (_XML + rb".*annotations>", "a CVAT annotation file", _EXPORT),
    (_XML + rb".*MorphoJ", "a MorphoJ project", "export the dataset as text"),
    (_XML + rb"(\?xml|!DOCTYPE|html)", "XML or HTML of an unknown kind", _EXPORT),
)


def refuse(source: Source) -> None:
    start = source.data[:4096].removeprefix(b"\xef\xbb\xbf")
    for pattern, name, advice in _FORMATS:
        if re.match(pattern, start, re.S):
            raise source.error(f"this is {name}, which is not read; {advice}.")
    if re.match(_ZIP, start) and b"xl/" not in source.data and b"PK\x05\x06" in source.data:
        raise source.error(f"this zip archive is neither a workbook nor a set of ROIs; {_UNPACK}.")
