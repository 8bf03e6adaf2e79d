"""The files of digitising, tracking and registration programs."""

import gzip
import io
import json
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest
from roifile import ROI_TYPE, ImagejRoi

from bayeswarp.base.errors import DataWarning, InputError
from bayeswarp.geometry.landmarks import as_sets, specimen_titles
from bayeswarp.io import write_landmarks

MISREAD, R = Path(__file__).parent / "misread", Path(__file__).parent / "r"
EXPECTED = json.loads((MISREAD / "expected.json").read_text())
FLAT, OTHER = [[1, 2], [3, 4.5], [6, 1]], [[2, 3], [4, 5], [7, 2]]
SOLID = [[1, 2, 3], [4, 5, 6.5], [7, 8, 10]]
LAND = (np.arange(24) + 1.5).reshape(4, 2, 3).transpose(0, 2, 1)
TPS = "LM=3\n1 2\n3 4.5\n6 1\n"


def sample(name):
    return next(MISREAD.glob(f"{name}*")).read_text()


def roi(points, kind=ROI_TYPE.POINT, **fields):
    selection = ImagejRoi.frompoints(np.array(points, dtype=float))
    selection.roitype = kind
    for name, value in fields.items():
        setattr(selection, name, value)
    return selection.tobytes()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return file.getvalue()


def feature(coordinates, name=None, kind="MultiPoint", **plane):
    geometry = {"type": kind, "coordinates": coordinates} | ({"plane": plane} if plane else {})
    properties = {"objectType": "annotation", "name": name, "classification": {"name": "keypoints"}}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def geojson(*features):
    return json.dumps({"type": "FeatureCollection", "features": features})


def shapes(**matrices):
    lines = ["<shapes type=list>", "<scaling.units type=vector length=1 >mm</scaling.units>"]
    for name, rows in matrices.items():
        lines.append(f"<landmarks.{name} type=matrix rownames=TRUE nrow={len(rows)} >")
        lines += ["\t".join(map(str, ["", f"lm {n}", *row])) for n, row in enumerate(rows)]
        lines.append(f"</landmarks.{name}>")
    return "\n".join([*lines, "</shapes>"])


@pytest.mark.parametrize("name", EXPECTED)
def test_file_that_was_misread(name, read):
    sets, expected = read(MISREAD / name), EXPECTED[name]
    np.testing.assert_array_equal(sets, expected["coordinates"])
    for dim in ("specimen", "landmark"):
        assert list(sets[dim]) == expected.get(f"{dim}s", list(sets[dim]))


@pytest.mark.parametrize(
    ("content", "direction"),
    [
        (TPS, "up"),
        ("LM3=1\n1 2 3\n", None),
        (" ,X,Y\n1,1,2\n2,3,4\n", "down"),
        ("Area,Mean,X,Y\n0,9,1,2\n0,9,3,4\n", "down"),
        ('"","X","Y"\n"1",1,2\n"2",3,4\n', None),
        (",X,Y\n0,1,2\n1,3,4\n", None),
        ("x,y\n1,2\n3,4\n", None),
        ("a,true,1,2,3,4\n", "down"),
        ("version: 1\nn_points: 1\n{\n1 2\n}\n", "down"),
        *((sample(name), "down") for name in ("napari", "deeplabcut", "stereomorph")),
        (roi(FLAT), "down"),
        (geojson(feature(FLAT)), "down"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_direction_of_y(content, direction, save, read):
    assert read(save(content)).attrs.get("y_axis") == direction


def test_mixed_directions_are_not_recorded(save, read):
    assert "y_axis" not in read([save(TPS, "a.tps"), save(roi(FLAT), "b.roi")]).attrs
    assert "mirror images" in read.notices[0]


def test_deeplabcut_keeps_animals_apart(save, read):
    header = [
        ["scorer"] + ["me"] * 15,
        ["individuals"] + ["ann"] * 6 + ["bob"] * 6 + ["single"] * 3,
        ["bodyparts"] + [part for part in ("ear", "tail", "tail", "ear", "door") for _ in "xyp"],
        ["coords"] + ["x", "y", "likelihood"] * 5,
    ]
    rows = ["v1\\a.png,1,2,1,3,4,1,7,8,1,5,6,1,9,9,1", "v1\\b.png,,,,,,,4,5,1,2,3,1,9,9,1"]
    sets = read(save("\n".join([*map(",".join, header), *rows])))
    assert list(sets.specimen) == ["a.png_ann", "a.png_bob", "b.png_bob"]
    assert list(sets.individual) == ["ann", "bob", "bob"]
    assert sets.sel(landmark="ear").values.tolist() == [[1, 2], [5, 6], [2, 3]]
    assert "no animal" in read.notices[0] and "(b.png_ann)" in read.notices[1]


def test_deeplabcut_files_match_by_name_and_join_by_image(save, read):
    text = sample("deeplabcut")
    turned = text.replace("nose,nose,ear,ear", "ear,ear,nose,nose").replace("img", "pic")
    table = save("image,sex\nimg0.png,F\nimg1.png,M\npic0.png,M\npic1.png,F\n")
    sets = read([save(text, "a.csv"), save(turned, "b.csv")], covariates=table)
    assert sets.sel(specimen="pic0.png", landmark="ear").values.tolist() == [1, 2]
    assert list(sets.sex) == ["F", "M", "M", "F"]


def test_napari(save, read):
    sets = read(save("index,axis-0,axis-1,axis-2,axis-3,label\n0,7,3,2,1,a\n1,7,6,5,4,b\n"))
    assert sets.sel(landmark="b").values.tolist() == [[4, 5, 6]]
    with pytest.raises(InputError, match="vary along 4 axes"):
        read(save("index,axis-0,axis-1,axis-2,axis-3\n0,7,3,2,1\n1,8,6,5,4\n"))
    rows = [
        f"{i},path,{n},{y},{x}" for i, s in enumerate([FLAT, OTHER]) for n, (x, y) in enumerate(s)
    ]
    header = "index,shape-type,vertex-index,axis-0,axis-1\n"
    np.testing.assert_array_equal(read(save(header + "\n".join(rows))), [FLAT, OTHER])


def test_stereomorph_is_scaled_for_all_or_none(save, read):
    millimetres = np.multiply(FLAT, [0.5, -0.5])
    both, bare = save(shapes(pixel=FLAT, scaled=millimetres), "a"), save(shapes(pixel=OTHER), "b")
    np.testing.assert_array_equal(read(both)[0], millimetres)
    assert read(both).attrs == {"units": "mm", "y_axis": "up"}
    np.testing.assert_array_equal(read(both, scale=False)[0], FLAT)
    np.testing.assert_array_equal(read([both, bare]), [FLAT, OTHER])
    assert "left in pixels" in read.notices[0]


def test_stereomorph_in_3d_and_with_curves(save, read):
    np.testing.assert_array_equal(read(save(shapes(x=SOLID).replace(".x", ""))), [SOLID])
    curves = "".join(f"<{n} type=matrix nrow=1 ncol=2 >\n{x}\t9\n</{n}>\n" for n, x in ["b8", "a7"])
    curves = f"<curves.pixel type=list>\n{curves}</curves.pixel>\n</shapes>"
    path = save(shapes(pixel=FLAT).replace("</shapes>", curves))
    np.testing.assert_array_equal(read(path, curves=True), [[*FLAT, [7, 9], [8, 9]]])
    assert read(path).shape == (1, 3, 2) and "Curves were left out" in read.notices[0]


def test_inactive_meshlab_point_is_missing(save, read):
    sets = read(save(sample("meshlab").replace('active="1" name="1"', 'name="1" active="0"')))
    assert sets.isnull().all("axis").values.tolist() == [[False, True, False]]


def test_binary_vtk_from_slicer(save, read):
    header = b"# vtk DataFile Version 5.1\nSPACE=RAS\nBINARY\nDATASET POLYDATA\nPOINTS 3 float\n"
    sets = read(save(header + np.array(SOLID, ">f4").tobytes() + b"\nVERTICES 0 0\n"))
    np.testing.assert_array_equal(sets[0], np.multiply(SOLID, [-1, -1, 1]))
    assert sets.attrs["coordinate_system"] == "LPS"


def test_roi_sets(save, read):
    bar = roi([[0, 0], [9, 0]], ROI_TYPE.POLYLINE)
    sets = read(save(zipped({"a.roi": roi(FLAT), "bar.roi": bar, "b.roi": roi(OTHER)})))
    np.testing.assert_array_equal(sets, [FLAT, OTHER])
    assert list(sets.specimen) == ["a", "b"]
    assert "other kinds" in read.notices[0]
    named = {f"{name}.roi": roi([point]) for name, point in zip("pqr", FLAT, strict=True)}
    paths = [save(zipped(named), "a.zip"), save(zipped(dict(reversed(named.items()))), "b.zip")]
    np.testing.assert_array_equal(read(paths), [FLAT, FLAT])


def test_rois_on_several_slices(save, read):
    path = save(zipped({f"000{z}-0002-0001.roi": roi([[1, 2]], position=z) for z in (3, 5)}))
    with pytest.raises(InputError, match="set dimensions"):
        read(path)
    assert read(path, dimensions=3).values.tolist() == [[[1, 2, 2], [1, 2, 4]]]
    assert read(path, dimensions=2).values.tolist() == [[[1, 2]], [[1, 2]]]


def test_imagej_slices_count_from_one_and_stack_indices_count_channels(save, read):
    def clicked(points, indices, **fields):
        counters = np.zeros(len(points), np.uint8)
        return roi(points, counters=counters, counter_positions=np.uint32(indices), **fields)

    assert list(read(save(clicked(FLAT, [1, 7, 3])), dimensions=3)[0, :, 2]) == [0, 6, 2]
    assert "count channels too" in read.notices[0]
    with pytest.raises(InputError, match="some points have no slice"):
        read(save(clicked(FLAT, [0, 7, 3])), dimensions=3)
    # The ROI Manager also records the slice itself, here of a stack with three channels.
    members = {f"{z}.roi": clicked([[1, 2]], [3 * z - 2], z_position=z) for z in (2, 7)}
    assert list(read(save(zipped(members)), dimensions=3)[0, :, 2]) == [1, 6]
    assert not any("channels" in notice for notice in read.notices)
    assert list(read(save("x,y,slice\n1,2,0\n3,4,5\n"), dimensions=3)[0, :, 2]) == [0, 5]


def test_qupath(save, read):
    one, region = feature(FLAT), feature([[*FLAT, FLAT[0]]], kind="Polygon")
    for text in geojson(one), json.dumps([one]), json.dumps(one), geojson(region, one):
        np.testing.assert_array_equal(read(save(text)), [FLAT])
    assert "other kinds" in read.notices[0]
    assert list(read(save(geojson(feature(FLAT, "a"), feature(OTHER, "b")))).specimen) == ["a", "b"]
    single = [
        feature(p, name, "Point", z=z) for p, name, z in zip(FLAT, "pqr", (0, 4, 2), strict=True)
    ]
    paths = [save(geojson(*single), "a.geojson"), save(geojson(*single[::-1]), "b.geojson")]
    with pytest.raises(InputError, match="set dimensions"):
        read(paths)
    assert read(paths, dimensions=3).sel(landmark="q").values.tolist() == [[3, 4.5, 4]] * 2


@pytest.mark.parametrize("endings", [("_local.particles", "_world.particles"), (".lpts", ".wpts")])
def test_shapeworks_twins_are_one_subject(endings, save, read, tmp_path):
    paths = [
        save(
            "\n".join(" ".join(map(str, row)) for row in np.add(SOLID, n + shift)), f"s{n}{ending}"
        )
        for n in (1, 2)
        for shift, ending in zip((0, 10), endings, strict=True)
    ]
    for given in tmp_path, paths:
        np.testing.assert_array_equal(read(given), [np.add(SOLID, 1), np.add(SOLID, 2)])
        assert len(read.notices) == 1 and f"s2{endings[1]}" in read.notices[0]
    assert len(read(paths[1::2])) == 2 and not read.notices
    assert len(read(paths[::3])) == 2 and "no local twin" in read.notices[0]


def test_slicermorph_semilandmarks_are_marked(save, read):
    rows = list(zip("abc", SOLID, ("Fixed", "Semi", "semi"), strict=True))
    controls = [{"label": n, "position": p, "description": text} for n, p, text in rows]
    cells = [(n, ",".join(map(str, p)), text) for n, p, text in rows]
    for text in (
        json.dumps({"markups": [{"controlPoints": controls}]}),
        "# Markups fiducial file version = 5.2\n"
        + "".join("1,{1},0,0,0,1,1,1,0,{0},{2},\n".format(*row) for row in cells),
        "label,l,p,s,description\n" + "\n".join(map(",".join, cells)),
    ):
        assert list(read(save(text)).semilandmark) == [False, True, True]
    turned = save(json.dumps({"markups": [{"controlPoints": controls[::-1]}]}), "turned")
    assert list(read([save(text), turned]).semilandmark) == [False, True, True]


def test_elastix_points_are_lps(save, read):
    assert read(save("Point 0 ; OutputPoint = [ 1 2 3 ]")).attrs["coordinate_system"] == "LPS"
    assert read(save("point\n1\n1 2 3\n")).attrs["coordinate_system"] == "LPS"
    assert "coordinate_system" not in read(save("index\n1\n1 2 3\n")).attrs
    read([save(sample("transformix"), "a"), save(roi(FLAT), "b")])
    assert not read.notices


def test_markups_are_written_in_a_unit_that_slicer_loads(save, read, tmp_path):
    sets, path = read(table := save("x,y,z\n1,2,3\n4,5,6.5\n7,8,10")), tmp_path / "a.mrk.json"
    write_landmarks(sets.assign_attrs(units="centimetres"), path)
    np.testing.assert_array_equal(read(path), 10 * sets)
    assert read(path).attrs["units"] == "mm"
    for given, written in ("px", None), ("µm", "um"):
        with pytest.warns(DataWarning, match="Slicer"):
            write_landmarks(sets.assign_attrs(units=given), path, overwrite=True)
        np.testing.assert_array_equal(read(path), sets)
        assert read(path).attrs.get("units") == written
    read([path, table])
    assert "Some files are in um" in read.notices[-1]


def test_images_name_specimens_whose_ids_repeat(save, read):
    blocks = [f"{TPS}IMAGE=C:\\pond\\{name}.jpg\nID=0\n" for name in "ab"]
    sets = read(save(blocks[0] + blocks[1].replace("3 4.5", "-1 -1")))
    assert list(sets.specimen) == ["0", "0_2"]
    assert "1 in b.jpg = 0_2" in read.notices[1]
    with pytest.raises(InputError, match=r"Every landmark of b\.jpg = 0_2 is missing"):
        as_sets(sets.where(sets.specimen == "0"))
    assert list(specimen_titles(read(save(blocks[0] * 2)))) == ["0", "0_2"]


def test_folder_prefers_other_files_to_rois_and_workspaces(save, read, tmp_path):
    save(roi(FLAT), "a.roi")
    save(roi(OTHER), "b.roi")
    np.testing.assert_array_equal(read(tmp_path), [FLAT, OTHER])
    save(TPS, "c.tps")
    assert list(read(tmp_path).specimen) == ["c"]
    assert "a.roi, b.roi" in read.notices[0]


@pytest.mark.parametrize("packing", ["gzip", "bzip2", "xz", "ascii"])
def test_r_study_with_its_covariates(packing, read):
    sets = read(R / f"study_{packing}.rda")
    np.testing.assert_array_equal(sets, LAND)
    assert list(sets.sex) == ["F", "M", "", "M"]
    assert list(sets["size"]) == list(sets.age) == [1, 2, 3, 4]
    assert list(sets.site) == ["bay", "bay", "Île", "Île"]
    assert not read.notices


@pytest.mark.parametrize("name", ["array", "matrices", "long", "wide"])
def test_r_layouts(name, read):
    sets = read(R / f"{name}.rds")
    np.testing.assert_array_equal(sets, LAND)
    assert list(sets.specimen) == ["a", "b", "c", "d"]
    assert list(sets.landmark) == ["nose", "ear", "tail"]


def test_r_variable_is_chosen(read):
    with pytest.raises(InputError, match=r"\(land, gappy\); set variable"):
        read(R / "two.rda")
    gappy = read(R / "two.rda", variable="gappy")
    assert gappy[0, 0].values.tolist() == [1, 5, 9] and gappy[1, 0].isnull().all()
    assert read(R / "study_xz.rda", variable="study$links").shape == (1, 2, 2)
    with pytest.raises(InputError, match=r"only study\$land"):
        read(R / "study_xz.rda", variable="absent")


def test_undigitised_specimens_are_left_out(save, read, tmp_path):
    assert list(read(save(f"{TPS}LM=0\n{TPS}", "s.tps")).specimen) == ["s_1", "s_3"]
    assert "never digitised were left out: s.tps (number 2)" in read.notices[0]
    empty = save("LM=0\nIMAGE=b.jpg\n", "t.tps")
    assert len(read(tmp_path)) == 2
    with pytest.raises(InputError, match="none was digitised"):
        read(empty)
    with pytest.raises(InputError, match="set curves"):
        read(save("LM=0\nCURVES=1\nPOINTS=1\n1 2\n"))


def test_lone_minus_one_among_negatives_is_pointed_out(save, read):
    assert read(save("LM=2\n-1 -1\n3 -4\n")).notnull().all()
    assert "set missing to -1" in read.notices[0]


def test_tps_is_written_with_its_image_and_unapplied_scale(save, read, tmp_path):
    source = save(f"{TPS}IMAGE=a b.jpg\nID=a\nSCALE=0.25\n{TPS}IMAGE=c.jpg\nID=c\nSCALE=2\n")
    for scale in (False, True):
        write_landmarks(read(source, scale=scale), path := tmp_path / f"{scale}.tps")
        np.testing.assert_array_equal(read(path), read(source))
        assert list(read(path).image) == ["a b.jpg", "c.jpg"]
        assert ("SCALE=" in path.read_text()) != scale
    write_landmarks(read(save(roi(FLAT))), tmp_path / "down.tps")
    assert read(tmp_path / "down.tps").attrs["y_axis"] == "down"


@pytest.mark.parametrize(
    "header",
    [
        "1 3L 3 0\nPan 1",
        "1L 3 3 0 dim=3\nPan 1",
        "1 1L 9 1 DIM=3 -7\nPan 1",
        "1 1L 9 DIM=3 0\nPan 1",
    ],
)
def test_nts_headers(header, save, read):
    sets = read(save(header + "\n1 2 3\n4 5 6.5\n7 8 10\n"))
    np.testing.assert_array_equal(sets.sel(specimen="Pan 1"), SOLID)


def test_nts_code_after_dim(save, read):
    assert read(save("1 1 6 1 DIM=2 -7\n1 2 -7 -7 6 1\n"))[0, 1].isnull().all()


@pytest.mark.parametrize(("version", "x"), [("4.6", -1), ("4.10", -1), ("4.11", 1), ("5.2.1", 1)])
def test_fcsv_without_a_system_follows_its_version(version, x, save, read):
    text = f"# Markups fiducial file version = {version}\n1,1,2,3,0,0,0,1,1,1,0,a,,\n"
    assert read(save(text))[0, 0, 0] == x
    assert f"{'LPS' if x > 0 else 'RAS'} was assumed" in read.notices[0]


RDS = b"X\n" + struct.pack(">3i", 2, 0x40200, 0x20300)
REFUSED = {
    "HDF5": b"\x89HDF\r\n\x1a\n" + bytes(50),
    "MATLAB": b"MATLAB 5.0 MAT-file, Platform",
    "gzip archive": gzip.compress(gzip.compress(RDS)),
    "npz": zipped({"a.npy": b""}),
    "neither a workbook": zipped({"inner.zip": zipped({"a.roi": roi(FLAT)})[:20]}),
    "OFF mesh": "OFF\n3 1 0\n1 2 3\n4 5 6\n7 8 9\n",
    "OBJ mesh": "# cube\nv 1 2 3\nv 4 5 6\n",
    "MNI tag": "MNI Tag Point File\nVolumes = 1;\nPoints =\n1 2 3\n",
    "XML VTK": '<?xml version="1.0"?>\n<VTKFile type="PolyData">',
    "imglab": "<?xml version='1.0'?>\n<dataset>\n<images>",
    "BigWarp project": '{"type": "BigWarpLandmarks"}',
    "no Point or MultiPoint": geojson(feature(FLAT, kind="LineString")),
    "must have 2 coordinates": geojson(feature(SOLID)),
    "mixes single points": geojson(feature(FLAT), feature([1, 2], kind="Point")),
    "binary Amira": "# Avizo BINARY-LITTLE-ENDIAN 2.1\n",
    "not a landmark set": "# AmiraMesh 3D ASCII 2.0\ndefine Lattice 2 2 2\n",
    "but @2 has 2": sample("amira").replace("8 9 11", ""),
    "only 17 values": sample("vtk").replace(" 11", ""),
    "but more follow": sample("vtk") + "1 2 3\n",
    "line 3: expected one OutputPoint": sample("transformix")[:-60],
    "3 rows are declared": sample("stereomorph").replace("eye\t30\t45", ""),
    "is not closed": sample("stereomorph").replace("</shapes>", ""),
    "not valid XML": sample("meshlab")[:-9],
    "entities": sample("meshlab").replace("Points>", 'Points [<!ENTITY a "b">]>', 1),
    "not a readable ImageJ ROI": roi(FLAT)[:70],
    "not compressed as ImageJ": zipped({"a.roi": roi(FLAT)}, zipfile.ZIP_BZIP2),
    "R file is damaged": (R / "array.rds").read_bytes()[:-9],
    "R file is nested": RDS + struct.pack(">2i", 19, 1) * 5000,
    "tags are nested": "<shapes type=list>\n" + "<a type=list>\n" * 50,
    "1,000,000,000 landmarks": sample("vtk").replace("POINTS 6", "POINTS 1000000000"),
    "2,000,000,000 landmarks": sample("amira").replace("Markers 3", "Markers 2000000000"),
    "3,000,000,000 landmarks": sample("stereomorph").replace("nrow=3", "nrow=3000000000"),
    "values is more than the limit": (R / "endless.rds").read_bytes(),
    "R objects is more than the limit": RDS + struct.pack(">2i", 21, 2**31 - 1),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusal_names_the_cause(message, save, read):
    with pytest.raises(InputError, match=f"points.txt.*{message}"):
        read(save(REFUSED[message]))


def test_compressed_content_is_limited(save, read):
    with pytest.raises(InputError, match=r"unpacked.*limit"):
        read(save(gzip.compress(RDS) + gzip.compress(bytes(2**20)) * 129))
    claimed = bytearray(zipped({"a.roi": roi(FLAT)}))
    struct.pack_into("<I", claimed, claimed.index(b"PK\x01\x02") + 24, 2**30)
    with pytest.raises(InputError, match="unpacked bytes is more than the limit"):
        read(save(bytes(claimed)))


def test_too_many_rows_are_refused_before_any_is_split(save, read, monkeypatch):
    monkeypatch.delattr("bayeswarp.io.tables.delimited._rows")
    monkeypatch.delattr("bayeswarp.io.source.Source.lines")
    with pytest.raises(InputError, match="2,000,001 rows is more than the limit"):
        read(save("Title\nx,y\n,\n" + "1,2\n" * 2_000_001))


def test_too_many_landmarks_are_refused_before_the_table_is_read(save, read, monkeypatch):
    monkeypatch.delattr("bayeswarp.io.tables.layout._read_plain")
    with pytest.raises(InputError, match="120,000 landmarks is more than the limit"):
        read(save("x,y\n" + "1,2\n" * 120_000))
