"""What `place_landmarks` does around its matches: input, failures, files and resuming."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from placing import match_by_vertex, pebbles, write_off

import bayeswarp as bw
from bayeswarp.batch import placement
from bayeswarp.batch.placement import place_landmarks
from bayeswarp.batch.templates import named_shapes
from bayeswarp.results.stored import Stored

pytestmark = pytest.mark.filterwarnings("error::bayeswarp.BayeswarpWarning")
MESHES, MARKS = pebbles(8, mirrored=(1, 5))
TEMPLATES = MESHES[:3], MARKS[:3]


@pytest.fixture(autouse=True)
def calls(monkeypatch):
    monkeypatch.setattr("bayeswarp.report.placement._add_shapes", lambda *_: None)
    monkeypatch.setattr("bayeswarp.studies.placed._SURFACE_POINTS", 100)
    return match_by_vertex(monkeypatch)


def test_landmarks_and_dense_points_correspond_and_go_into_a_population(monkeypatch):
    monkeypatch.setattr(placement, "_VERTICES_AT_ONCE", 1000)
    marks = MARKS[:3].copy()
    marks[0, 2] = np.nan
    with pytest.warns(bw.FitWarning, match="No landmarks were placed on target_6"):
        placed = place_landmarks(MESHES[:3], marks, [*MESHES[3:], MARKS[0]], dense=20)
    done = placed.isel(specimen=slice(5))
    assert np.linalg.norm(done["landmarks"] - MARKS[3:], axis=-1).mean() < 1
    assert done["mirrored"].values.tolist() == [False, False, True, False, False]
    affine = np.linalg.lstsq(np.column_stack([MESHES[3][0], np.ones(600)]), MESHES[5][0])[0]
    np.testing.assert_allclose(done["dense"][0].values @ affine[:3] + affine[3], done["dense"][2])

    with pytest.warns(bw.DataWarning, match="Left out target_6"):
        model = bw.population(placed.assign_coords(sex=("specimen", list("fmfmfm"))), formula="sex")
    stored = Stored.of(bw.fit(model, "linear", progressbar=False))
    noise = stored.scales.means()["noise"] * stored.relative_noise
    np.testing.assert_allclose(noise, np.sqrt((done["sd"] ** 2).mean("axis")))
    assert stored.settings.reflect
    with pytest.raises(bw.InputError, match="only Dataset"):
        bw.population(placed[["landmarks"]])


def test_one_template_says_what_its_regions_leave_out():
    with pytest.warns(bw.FitWarning, match="With one template, the regions leave out"):
        placed = place_landmarks(MESHES[0], MARKS[0], MESHES[3])
    assert not placed["has_scatter"].item()
    np.testing.assert_allclose(placed["sd"], 0.1)
    np.testing.assert_allclose(placed["radius"], 2.5003, atol=1e-4)


def test_a_bad_template_is_left_out_and_a_bad_target_is_doubtful():
    rng = np.random.default_rng(0)
    rough = (MESHES[4][0] + rng.normal(0, 2, (600, 3)), MESHES[4][1])
    marks = np.concatenate([MARKS[:3], MARKS[7:, ::-1]])
    with pytest.warns(bw.FitWarning) as caught:
        placed = place_landmarks([*MESHES[:3], MESHES[7]], marks, {"a": MESHES[3], "b": rough})
    assert "template_4 to template_1" in str(caught[0].message)
    assert "matches to b are doubtful" in str(caught[1].message)
    assert placed["used"][0].values.tolist() == [True, True, True, False]
    assert placed["reach"][0].max() < 5
    assert placed["status"].values.tolist() == ["done", "doubtful"]
    assert placed["check"][1].all()


def test_a_run_resumes_and_keeps_a_file_that_was_corrected(tmp_path, calls):
    first = place_landmarks(*TEMPLATES, {"a": MESHES[3]}, out=tmp_path)
    corrected = tmp_path / "landmarks" / "a.mrk.json"
    corrected.write_text(text := corrected.read_text().replace('"1"', '"one"'))
    min(tmp_path.glob("matches/*")).write_bytes(b"PK damaged")
    calls.clear()
    with pytest.warns(bw.DataWarning, match="edited"):
        second = place_landmarks(*TEMPLATES, {"a": MESHES[3], "b": MESHES[4]}, out=tmp_path)
    assert (len(calls), second.attrs["reused"], corrected.read_text()) == (4, 8, text)
    xr.testing.assert_equal(second.isel(specimen=[0]), first)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "placed.nc", engine="h5netcdf"), second)

    with pytest.warns(bw.FitWarning, match="It is 2D"):
        place_landmarks(
            *TEMPLATES, {"a": MESHES[3], "b": bw.shapes.circle()}, out=tmp_path, overwrite=True
        )
    assert [path.name for path in corrected.parent.iterdir()] == ["a.mrk.json"]
    assert corrected.read_text() != text


def test_other_files_are_not_replaced(tmp_path, calls):
    (tmp_path / "landmarks.csv").write_text("mine")
    with pytest.raises(bw.InputError, match="already exists"):
        place_landmarks(*TEMPLATES, MESHES[3], out=tmp_path)
    assert not calls


def test_slicer_files_are_in_each_meshs_own_system_and_names_stay_text(tmp_path):
    names = ["=1+1", *"bcdefgh"]
    lps = xr.DataArray(
        MARKS[:2] * [-1, -1, 1],
        {"specimen": ["p", "q"], "landmark": names},
        ("specimen", "landmark", "axis"),
    )
    bw.write_landmarks(lps[::-1], tmp_path / "marks.mrk.json")
    templates = [
        write_off(tmp_path / f"{n}.off", m, "SPACE=RAS") for n, m in zip("pq", MESHES, strict=False)
    ]
    targets = {"ras": write_off(tmp_path / "r.off", MESHES[3], "SPACE=RAS"), "../<b>": MESHES[4]}
    out = tmp_path / "out"
    placed = place_landmarks(
        templates, tmp_path / "marks.mrk.json", targets, out=out, tolerance=1e-3
    )
    assert np.linalg.norm(placed["landmarks"] - MARKS[3:5], axis=-1).mean() < 1.5
    for path, system, points in zip(
        sorted(out.glob("landmarks/*"))[::-1], ("RAS", "LPS"), placed["landmarks"], strict=True
    ):
        (markup,) = json.loads(path.read_text())["markups"]
        assert markup["coordinateSystem"] == system
        assert [point["position"] for point in markup["controlPoints"]] == points.values.tolist()
        assert markup["controlPoints"][0]["description"].startswith("CHECK: wide region")
    np.testing.assert_allclose(bw.read_landmarks(out / "landmarks.csv"), placed["landmarks"])
    assert pd.read_csv(out / "check.csv").landmark[0] == "'=1+1"
    assert "<b>" not in (out / "report.html").read_text()


@pytest.mark.parametrize(
    ("marks", "options", "message"),
    [
        (MARKS[:2], {}, "3 templates .* 2 sets"),
        (MARKS[:3, :, :2], {}, "is 3D, but its landmarks are 2D"),
        (MARKS[:3] * [-1, -1, 1], {}, "RAS"),
        (MARKS[:3] / 1000, {}, "in its units"),
        (MARKS[:3], {"dense": -1}, "dense"),
        (MARKS[:3], {"level": 90}, "level"),
        (MARKS[:3], {"tolerance": 0}, "tolerance"),
    ],
)
def test_bad_input_is_refused_before_any_match(marks, options, message, calls):
    with pytest.raises(bw.InputError, match=message):
        place_landmarks(MESHES[:3], marks, MESHES[3], **options)
    assert not calls


def test_one_shape_is_told_from_several(tmp_path):
    ring = bw.shapes.circle()
    ones = [ring, ring.tolist(), MESHES[0], (ring, None), "a.ply"]
    twos = [[ring, ring], (ring, ring), np.array([ring, ring]), MESHES[:2], ["a/x.ply", "b/x.ply"]]
    assert [len(named_shapes(given, "target")) for given in ones + twos] == [1] * 5 + [2] * 5
    with pytest.raises(bw.InputError, match="no targets"):
        named_shapes(tmp_path, "target")
    for name in ("b.ply", "a.stl", "notes.txt"):
        (tmp_path / name).touch()
    assert list(named_shapes(tmp_path, "target")) == ["a", "b"]
