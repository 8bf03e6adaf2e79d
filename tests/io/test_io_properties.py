"""Write-then-read changes nothing, and no mangled file gets past InputError."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from test_io_formats import CASES, npy

from bayeswarp.errors import InputError
from bayeswarp.io import read_landmarks, write_landmarks

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.errors.DataWarning")

NAMES = st.text("aZé骨 019.,;'\"=+-@#|{[", min_size=1, max_size=6).map(str.strip).filter(bool)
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
    coords = {"specimen": specimens, "landmark": landmarks, "axis": list("xyz"[: shape[2]])}
    return xr.DataArray(points, coords)


@pytest.mark.parametrize("ending", [".tps", ".csv", ".mrk.json"])
@given(sets=landmark_sets())
def test_write_then_read(ending, sets):
    with tempfile.TemporaryDirectory() as folder:
        write_landmarks(sets, path := Path(folder, f"sets{ending}"))
        xr.testing.assert_equal(read_landmarks(path).drop_vars("file"), sets)


@st.composite
def mangled_files(draw):
    data = draw(st.sampled_from(SEEDS))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(data)))
        end = start + draw(st.sampled_from([0, 1, 3, 12, 1000]))
        data = data[:start] + draw(st.sampled_from(PIECES)) + data[end:]
    return data


@settings(max_examples=300)
@given(data=mangled_files(), curves=st.booleans(), dimensions=st.sampled_from([None, 2, 3]))
def test_mangled_file_is_read_or_refused(data, curves, dimensions):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "mangled.txt")).write_bytes(data)
        try:
            landmarks = read_landmarks(path, curves=curves, dimensions=dimensions)
        except InputError as error:
            assert "mangled.txt" in str(error)
        else:
            assert landmarks.shape[2] in (2, 3)
            assert not np.isinf(landmarks).any()
            assert landmarks.indexes["specimen"].is_unique
            assert landmarks.indexes["landmark"].is_unique
