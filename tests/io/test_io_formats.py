"""Each format and dialect gives the same points, and damage is named."""

import io

import numpy as np
import openpyxl
import pytest

from bayeswarp.base.errors import InputError

FLAT = [[1, 2], [3, 4.5], [6, 1]]
SOLID = [[1, 2, 3], [4, 5, 6.5], [7, 8, 10]]
OTHER = [[2, 3], [4, 5], [7, 2]]
GAP = [np.nan] * 3
FCSV = "# Markups fiducial file version = 5.2\n# CoordinateSystem = LPS\n"
MORPHOLOGIKA = (
    "[Individuals]\n2\n[landmarks]\n3\n[dimensions]\n2\n[names]\na 1\nb\n[groups]\nold 1 new 1\n"
    "[labels]\nSex Age\n[labelvalues]\nM 3\nF 4.5\n[rawpoints]\n'#1\n1 2\n3 4.5\n6 1\n"
    "'#2\n2 3\n4 5\n7 2\n[wireframe]\n1 2\n"
)
CASES = {
    "tps with commas": ("Wings\nlm = 3,,\n1,2,\n3,4.5,\n6,1,\nid=a,,\n", [FLAT]),
    "tps scaled": ("LM=3\n2 4\n6 9\n12 2\nCURVES=1\nPOINTS=1\n5 5\nSCALE=0.5\n", [FLAT]),
    "nts labels first": ('"note\n1 2L 6 0 DIM=2\na b\n1 2 3 4.5 6 1\n2 3 4 5 7 2\n', [FLAT, OTHER]),
    "nts labels last": ("1 2E 6 0\n1 2\n3 4.5\n6 1\na\n2 3\n4 5\n7 2\nb\n", [FLAT, OTHER]),
    "nts one specimen": ("1 3 3 0 dim=3\n1 2 3\n4 5 6.5\n7 8 10\n", [SOLID]),
    "nts column labels": ("1 1B 6L 1 -7 DIM=2\nx y x y x y\na 1 2 3 4.5 6 1\n", [FLAT]),
    "dta": (
        "'Landmark\n1 1L 9 1 9999 Dim=3\n\nPan 12\n\n1 2 3\n9.999e+003 9999 9999\n7 8 10\n",
        [[SOLID[0], GAP, SOLID[2]]],
    ),
    "morphologika": (MORPHOLOGIKA, [FLAT, OTHER]),
    "ibug": ("version: 1\nn_points: 3\n{\n1 2\n3 4.5\n6 1\n}\n", [FLAT]),
    "idav": ("Version 1.0\n3\nS0 1 2 3\nS1 4 5 6.5\nS2 7 8 10\n", [SOLID]),
    "elastix": ("point\n3\n1 2 3\n4 5 6.5\n7 8 10\n", [SOLID]),
    "elastix without keyword": ("3\n1 2\n3 4.5\n6 1\n", [FLAT]),
    "slicer 3": (
        "# Fiducial List file a\n# columns = label,x,y,z,sel,vis\n"
        "a,-1,-2,3,1,1\nb,-4,-5,6.5,1,1\nc,-7,-8,10,1,1\n",
        [SOLID],
    ),
    "slicer 5": (
        FCSV + '1,1,2,3,0,0,0,1,1,1,0,"a, b",,,2,0\n2,0,0,0,0,0,0,1,1,1,0,c,,,0,0\n',
        [[SOLID[0], GAP]],
    ),
    "slicer table": (
        "label,r,a,s,defined\na,-1,-2,3,1\nb,0,0,0,0\n",
        [[SOLID[0], GAP]],
    ),
    "bigwarp 3d": (
        '"a","true","1","2","3","4","5","6.5"\n"b","true","7","8","10",' + '"Infinity",' * 3,
        [[SOLID[0], SOLID[2]], [SOLID[1], GAP]],
    ),
    "imagej images": (
        " \tLabel\tX\tY\n1\ta.tif\t1\t2\n2\ta.tif\t3\t4.5\n3\ta.tif\t6\t1\n"
        "4\tb.tif\t2\t3\n5\tb.tif\t4\t5\n6\tb.tif\t7\t2\n",
        [FLAT, OTHER],
    ),
    "imagej summary": (
        " ,Label,XM,YM\n1,,1,2\n2,,3,4.5\n3,,6,1\n4,Mean,3,2\n5,SD,2,2\n6,Min,1,1\n7,Max,6,4\n",
        [FLAT],
    ),
    "long with numbers in names": (
        "specimen\tlandmark\tx\ty\nPan 1 2\ta\t1\t2\n\tb\t3\t4.5\n\tc\t6\t1\n",
        [FLAT],
    ),
    "long by landmark": (
        "ID,LM,X (mm),Y (mm)\na,1,1,2\nb,1,2,3\na,2,3,4.5\nb,2,4,5\na,3,6,1\nb,3,7,2\n",
        [FLAT, OTHER],
    ),
    "long with unknown key": (
        "wing,point,x,y\na,1,1,2\na,2,3,4.5\na,3,6,1\nb,1,2,3\nb,2,4,5\nb,3,7,2\n",
        [FLAT, OTHER],
    ),
    "units and totals": ("x,y\n(mm),(mm)\n1,2\n# redone\n3,4.5\n6,1\nTotal,7.5\n", [FLAT]),
    "r table": ('"x" "y"\n"1" 1 2\n"2" 3 4.5\n"3" 6 1\n', [FLAT]),
    "pandas array": (",0,1\n0,1,2\n1,3,4.5\n2,6,1\n", [FLAT]),
    "savetxt": ("# x y\n1e0 2\n3 4.5\n6 1\n", [FLAT]),
    "wide reversed": ("y3,x3,y2,x2,y1,x1,id\n1,6,4.5,3,2,1,a\n", [FLAT]),
    "wide named": ("id,tip.X,tip.Y,base.X,base.Y,top.X,top.Y\na,1,2,3,4.5,6,1\n", [FLAT]),
    "wide repeated": ("id,x,y,x,y,x,y\na,1,2,3,4.5,6,1\n", [FLAT]),
    "matched columns": ("a_x,a_y,b_x,b_y\n1,2,2,3\n3,4.5,4,5\n6,1,7,2\n", [FLAT, OTHER]),
    "morphoj": ("Homo sapiens 25;1;2;3;4;5;6,5;7;8;10\n", [SOLID]),
    "morphoj export": (
        "Id\tCentroid Size\t" + "\t".join(f"RawCoord{n}" for n in range(1, 10)) + "\n"
        "a\t9\t1\t2\t3\t4\t5\t6.5\t7\t8\t10\n",
        [SOLID],
    ),
    "morphoj reordered": ("Coord6,Coord5,Coord4,Coord3,Coord2,Coord1\n1,6,4.5,3,2,1\n", [FLAT]),
    "wide with a marker": (
        "id,marker,x1,y1,x2,y2,x3,y3\n" + "".join(f"{c},{c},1,2,3,4.5,6,1\n" for c in "abc"),
        [FLAT] * 3,
    ),
    "names with a hash": ("#1,1,2\n#2,3,4.5\n#3,6,1\n", [FLAT]),
    "decimal commas and spaces": ("1,5 400,5\n2,5 300,5\n", [[[1.5, 400.5], [2.5, 300.5]]]),
    "thousands": ("x;y\n1.200,5;2\n1.300;\u22124,5\n", [[[1200.5, 2], [1300, -4.5]]]),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n\r\n")])
def test_format_is_recognised_from_content(case, encoding, newline, save, read):
    text, expected = CASES[case]
    landmarks = read(save(text.replace("\n", newline).encode(encoding)))
    np.testing.assert_array_equal(landmarks, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no landmarks"),
        (b"\x89PNG\0\1\2\3\4\5\6\7", "not text"),
        ("LM=1000000000\n1 2\n", "line 1: 1,000,000,000 landmarks is more than the limit"),
        ("1 1000000000L 30 0 DIM=3\n", "line 1.*limit"),
        ("point\n1000000000\n1 2\n", "line 2.*limit"),
        (MORPHOLOGIKA.replace("\n3\n", "\n1000000000\n", 1), "line 3.*limit"),
        (MORPHOLOGIKA.replace("4 5\n", ""), "line 17: expected 2 × 3 points"),
        ("LM=2\n1 2\n3 4\n5 6\n", "line 1.*declares 2"),
        ("LM=2\n1 2\n3 4 5\n", "line 3: expected 2 coordinates"),
        ("LM=1\n1 2\nID=a\n3 4\n", "line 4"),
        ("1 2L 4 0 DIM=2\na\nb\n1 2 3 4\n5 6 7\n", "line 1: the header declares"),
        ("x,y\n1,2\n3,inf\n", "line 3: 'inf' is not a finite"),
        ("x,y\n1,2\n3,4o\n", "line 3: '4o' is not a number"),
        ("#DIV/0!,2\n3,4\n5,6\n", "line 1"),
        ("x,y\n1,2\n3,4,5\n", "line 3.*Decimal commas"),
        ("x,y\n1,2\n3\n", "line 3: expected 2 columns"),
        ('x,y,note\n1,2,"open\n3,4,\n', "line 2: a quote is not closed"),
        ("x,y\n1,2\nx,y\n3,4\n", "line 3: the header is repeated"),
        ("5,6\nx,y\n1,2\n", "line 1: there are numbers above"),
        ("landmark,x,y\na,1,2\nb,3,4\na,5,6\n", "line 4: landmark 'a' was already given"),
        ("x1,y1,x2,y2,x3\n1,2,3,4,5\n", "line 1: landmark '3' has no y"),
        ("a,1,5,6\na,2,7,8\nb,1,5,6\nb,2,7,9\n", "line 1.*add a header"),
        (FCSV.replace("LPS", "2") + "1,1,2,3\n", "line 2: coordinates must be RAS or LPS"),
        ('{"markups": [\n', "line 2: this is not valid JSON"),
    ],
)
def test_damage_is_named(text, message, save, read):
    with pytest.raises(InputError, match=f"points.txt.*{message}"):
        read(save(text))


@pytest.mark.parametrize(
    ("text", "option", "value", "expected"),
    [
        ("x\ty\n1,234\t5\n", "decimal", ",", [[[1.234, 5]]]),
        ("x\ty\n1,234\t5\n", "decimal", ".", [[[1234, 5]]]),
        ("x;y\n1.234;5\n", "decimal", ".", [[[1.234, 5]]]),
        ("a,1,2,3,4.5,6,1,2,3,4,5,7,2\n", "dimensions", 2, [FLAT + OTHER]),
        ("1,1,2\n2,3,4.5\n3,6,1\n", "dimensions", 2, [FLAT]),
        ("X,Y,Slice\n1,2,3\n4,5,6\n", "dimensions", 3, [[[1, 2, 2], [4, 5, 5]]]),
        ("X,Y,Slice\n1,2,3\n4,5,6\n", "dimensions", 2, [[[1, 2]], [[4, 5]]]),
    ],
)
def test_ambiguity_is_refused_until_settled(text, option, value, expected, save, read):
    with pytest.raises(InputError, match=rf"line \d.*set {option}"):
        read(save(text))
    np.testing.assert_array_equal(read(save(text), **{option: value}), expected)


def test_morphologika_names_and_covariates(save, read):
    landmarks = read(save(MORPHOLOGIKA))
    assert list(landmarks.specimen) == ["a 1", "b"]
    assert list(landmarks.group) == ["old", "new"]
    assert list(landmarks.Sex) == ["M", "F"]
    assert list(landmarks.Age) == [3, 4.5]


def test_code_page_can_be_named(save, read):
    path = save("LM=1\n1 2\nID=Череп\n".encode("cp1251"))
    assert read(path, encoding="cp1251").specimen.item() == "Череп"
    np.testing.assert_array_equal(read(path), [[[1, 2]]])
    assert "encoding was guessed" in read.notices[0]


def test_workbook(tmp_path, read):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Measured in May"])
    sheet = book.create_sheet("wings")
    for row in [["Wings"], [], [None, "x", "y"], [None, 1.234, "4,5"], [None, 6, 1]]:
        sheet.append(row)
    book.save(path)
    np.testing.assert_array_equal(read(path), [[[1.234, 4.5], [6, 1]]])
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="several sheets"):
        read(path)
    assert read(path, sheet="wings").shape == (1, 2, 2)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="not a readable"):
        read(path)


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def test_arrays(save, read):
    sets = np.arange(40).reshape(4, 5, 2)
    for stored in (sets, np.asfortranarray(sets), sets.astype(">f4"), np.moveaxis(sets, 0, 2)):
        np.testing.assert_array_equal(read(save(npy(stored))), sets)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (npy(np.zeros((3, 2))).replace(b"(3, 2), }" + b" " * 9, b"(1000000000, 2), }"), "limit"),
        (npy(np.zeros((3, 2)))[:-1], "too short"),
        (npy(np.zeros((3, 2), dtype=object)), "not real numbers"),
        (npy(np.zeros(6)), "the shape is"),
        (npy(np.full((3, 2), np.inf)), "infinite"),
    ],
    ids=["huge", "short", "pickled", "flat", "infinite"],
)
def test_bad_arrays(data, message, save, read):
    with pytest.raises(InputError, match=message):
        read(save(data))
