"""Write-then-read changes nothing, and no mangled file gets past InputError."""

import gzip
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from test_io_curves import BASE, FIXED, TOP, markups, traced
from test_io_formats import CASES, npy
from test_io_placeholders import KEYPOINTS
from test_io_programs import FLAT, MISREAD, R, feature, geojson, roi, shapes, zipped

from bayeswarp.base.errors import InputError
from bayeswarp.io import read_landmarks, write_landmarks
from bayeswarp.io.missing import is_all_zeros

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.errors.DataWarning")

NAMES = st.text("aZé骨 019.,;'\"=+-@#|{[", min_size=1, max_size=6).map(str.strip).filter(bool)
NAMES |= st.sampled_from(["1", "01", "1.0", "1.1", "1.10", "1E2", "10E1"])
SEEDS = [text.encode() for text, _ in CASES.values()] + [npy(np.ones((3, 2)))]
SEEDS += [path.read_bytes() for path in sorted((Path(__file__).parent / "awkward").glob("[!.]*"))]
PIECES = [bytes([byte]) for byte in b"\n\t ,;\"'#-.09x[{\0\xff"]
PIECES += [b"", b"LM=", b"NA", b"1e999", b"9" * 40, b"null", "²".encode(), b"\nx,y\n"]


@st.composite
def landmark_sets(draw):
    specimens, landmarks = (
        draw(st.lists(NAMES, min_size=1, max_size=4, unique=True)) for _ in "ab"
    )
    shape = (len(specimens), len(landmarks), draw(st.sampled_from([2, 3])))
    points = draw(arrays(float, shape, elements=st.floats(-900, 900) | st.just(-1.0)))
    missing = draw(arrays(bool, shape[:2]))
    missing[-1, -1] = False
    points[missing] = np.nan
    assume(not any(map(is_all_zeros, points)))
    coords = {"specimen": specimens, "landmark": landmarks, "axis": list("xyz"[: shape[2]])}
    return xr.DataArray(points, coords)


@pytest.mark.parametrize("ending", [".tps", ".csv", ".mrk.json"])
@given(sets=landmark_sets())
def test_write_then_read(ending, sets):
    with tempfile.TemporaryDirectory() as folder:
        write_landmarks(sets, path := Path(folder, f"sets{ending}"))
        xr.testing.assert_equal(read_landmarks(path).drop_vars("file"), sets)


def spaced(rows):
    return "\n".join(" ".join(map(repr, row)) for row in rows)


def as_deeplabcut(rows):
    parts = [f"p{n}" for n, row in enumerate(rows) for _ in row]
    cells = [["bodyparts", *parts], ["coords", *"xyz" * len(rows)], ["a.png", *np.ravel(rows)]]
    return "\n".join(",".join(map(str, row)) for row in cells)


WRITERS = {
    "amira": lambda rows: (
        f"# AmiraMesh 3D ASCII 2.0\ndefine Markers {len(rows)}\n"
        f"Markers {{ float[3] Coordinates }} @1\n@1\n{spaced(rows)}\n"
    ),
    "deeplabcut": as_deeplabcut,
    "meshlab": lambda rows: "<PickedPoints>{}</PickedPoints>".format(
        "".join('<point x="{}" y="{}" z="{}"/>'.format(*row) for row in rows)
    ),
    "napari": lambda rows: "axis-0 axis-1 axis-2\n" + spaced(row[::-1] for row in rows),
    "stereomorph": lambda rows: shapes(pixel=rows),
    "transformix": lambda rows: "".join(
        f"Point\t{n}\t; OutputPoint = [ {spaced([row])} ]\n" for n, row in enumerate(rows)
    ),
    "vtk": lambda rows: (
        "# vtk DataFile Version 3.0\npoints\nASCII\nDATASET POLYDATA\n"
        f"POINTS {len(rows)} double\n{spaced(rows)}\nVERTICES 1 2\n1 0\n"
    ),
}


@pytest.mark.parametrize("program", WRITERS)
@given(rows=st.lists(st.tuples(*[st.floats(-900, 900)] * 3), min_size=1, max_size=6))
def test_any_points_survive_a_format(program, rows):
    assume(not is_all_zeros(np.array(rows)))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "points")).write_text(WRITERS[program](rows))
        np.testing.assert_array_equal(read_landmarks(path), [rows])


@pytest.mark.parametrize("selection", [roi, lambda rows: geojson(feature(rows)).encode()])
@given(rows=st.lists(st.tuples(*[st.floats(0, 900, width=32)] * 2), min_size=1, max_size=6))
def test_any_points_survive_as_a_selection(selection, rows):
    assume(not is_all_zeros(np.array(rows)))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "points")).write_bytes(selection(rows))
        np.testing.assert_array_equal(read_landmarks(path), [rows])


@st.composite
def mangled_files(draw, seeds):
    data = draw(st.sampled_from(seeds))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(data)))
        end = start + draw(st.sampled_from([0, 1, 3, 12, 1000]))
        data = data[:start] + draw(st.sampled_from(PIECES)) + data[end:]
    return data


BY_PROGRAM = {name: [next(MISREAD.glob(f"{name}*")).read_bytes()] for name in WRITERS}
BY_PROGRAM["qupath"] = [geojson(feature(FLAT, "a", z=1), feature(FLAT, "b")).encode()]
BY_PROGRAM["curves"] = [markups(FIXED, TOP, BASE).encode(), traced(30).encode()]
BY_PROGRAM["keypoints"] = [text.encode() for text in KEYPOINTS.values()]
BY_PROGRAM["roi"] = [roi(FLAT), zipped({"a.roi": roi(FLAT), "b.roi": roi(FLAT)}, 0)]
BY_PROGRAM["r"] = [(R / name).read_bytes() for name in ("array.rds", "study_ascii.rda", "two.rda")]
BY_PROGRAM["r"] += [gzip.decompress((R / name).read_bytes()) for name in ("long.rds", "two.rda")]


@pytest.mark.parametrize("program", BY_PROGRAM)
@settings(max_examples=60)
@given(data=st.data(), options=st.sampled_from([{}, {"curves": True}, {"curve_points": 4}]))
def test_each_parser_reads_or_refuses(program, data, options):
    read_or_refuse(data.draw(mangled_files(BY_PROGRAM[program])), **options)


@settings(max_examples=300)
@given(data=mangled_files(SEEDS), curves=st.booleans(), dimensions=st.sampled_from([None, 2, 3]))
def test_mangled_file_is_read_or_refused(data, curves, dimensions):
    read_or_refuse(data, curves=curves, dimensions=dimensions)


def read_or_refuse(data, **options):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "mangled.txt")).write_bytes(data)
        try:
            landmarks = read_landmarks(path, **options)
        except InputError as error:
            assert "mangled.txt" in str(error)
        else:
            assert landmarks.shape[2] in (2, 3)
            assert not np.isinf(landmarks).any()
            assert landmarks.indexes["specimen"].is_unique
            assert landmarks.indexes["landmark"].is_unique
