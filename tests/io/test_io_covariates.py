"""Covariates reach the right specimens, with the right type."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayeswarp.base.errors import InputError
from bayeswarp.io import read_landmarks

MISREAD = Path(__file__).parent / "misread"
BIRDS = MISREAD / "covariates_base.tps"  # IDs 0 and 1; wren.jpg and finch.jpg
SPACED = MISREAD / "covariates_base_spaces.tps"  # Wren A and Wren B
TPS = "LM=3\n1 2\n3 4\n5 7\n"


@pytest.mark.parametrize(
    ("landmarks", "table", "name", "expected"),
    [
        (BIRDS, "row_numbers_beat_photo_names", "sex", ["F", "M"]),
        (BIRDS, "thousands", "mass", [980.25, 1250.5]),
        (BIRDS, "error_cell", "mass", [980.25, np.nan]),
        (SPACED, "comments_and_spaces", "mass", [9, 12]),
    ],
)
def test_tables_that_were_misread(landmarks, table, name, expected, read):
    sets = read(landmarks, covariates=MISREAD / f"covariates_{table}.csv")
    np.testing.assert_array_equal(sets[name], expected)


@pytest.mark.parametrize(
    "table",
    [
        "index,shot,sex\n0,finch.jpg,M\n1,wren.jpg,F\n",
        '"","shot","sex"\n"1","finch","M"\n"2","wren","F"\n',
        "sex,path\nM,C:\\birds\\finch.JPG\nF,birds/wren.tif\n",
        "id,photo,sex\n1,finch.jpg,M\n0,wren.jpg,F\n",
        "id,photo,sex\n1,wren.jpg,F\n2,finch.jpg,M\n",
        "age,image,sex\n0,finch.jpg,M\n0,wren.jpg,F\n",
        "mate,image,sex\nwren.jpg,finch.jpg,M\nfinch.jpg,wren.jpg,F\n",
        "bird,mate,sex\nfinch.jpg,wren.jpg,M\nwren.jpg,finch.jpg,F\n",
        "specimen,ind,sex\n1,0,M\n0,0,F\n",
        "Birds, 2020\nimage,mass,sex\nfinch.jpg,1,M\nwren.jpg,2,F\n",
        "# by us, in May\n#v2,final\nshot,sex\nfinch.jpg,M\n# wren, again, later\nwren.jpg,F\n",
        "# image,sex\nfinch.jpg,M\nwren.jpg,F\n",
        "# shot,mass,sex\nfinch.jpg,1,M\nwren.jpg,2,F\n",
        "sep=;\nimage;sex\nfinch.jpg;M\nwren.jpg;F\n",
        ",,\n,shot,sex\n,finch.jpg,M\n,wren.jpg,F\n",
        "image mass sex\nfinch.jpg 2,5 M\nwren.jpg 3,5 F\n",
    ],
)
def test_the_key_is_found(table, save, read):
    assert list(read(BIRDS, covariates=save(table)).sex) == ["F", "M"]
    assert not read.notices


def test_titles_and_names_with_spaces(save, read):
    table = save("My study\nExported today\nspecimen id,mass\nWren B,12\nWren A,9\n")
    assert list(read(SPACED, covariates=table).mass) == [9, 12]


def test_keys_that_disagree_need_a_decision(save, read):
    table = save("id,photo,sex\n0,finch.jpg,M\n1,wren.jpg,F\n")
    with pytest.raises(InputError, match=r"line 2 by 'id' but on line 3 by 'photo'.*covariate_key"):
        read(BIRDS, covariates=table)
    assert list(read(BIRDS, covariates=table, covariate_key="Photo").sex) == ["F", "M"]
    assert list(read(BIRDS, covariates=table, covariate_key="id").sex) == ["M", "F"]
    with pytest.raises(InputError, match="the columns are id, photo, sex"):
        read(BIRDS, covariates=table, covariate_key="picture")


def test_numbering_from_zero_and_from_one_is_not_mixed(save, read):
    with pytest.raises(InputError, match="numbered from 0 but the rows from 1"):
        read(BIRDS, covariates=save("id,sex\n1,F\n2,M\n"))
    assert list(read(BIRDS, covariates=save(",sex\n0,F\n1,M\n")).sex) == ["F", "M"]
    assert "by row number" in read.notices[0]


def test_file_and_id_are_a_key_together(save, read):
    paths = [save(f"{TPS}ID=0\n{TPS}ID=1\n", f"{site}.tps") for site in ("north", "south")]
    table = save("file,id,mass\nsouth,1,4\nsouth,0,3\nnorth,1,2\nnorth,0,1\n")
    assert list(read(paths, covariates=table).mass) == [1, 2, 3, 4]


def marked(names, keyword="ID"):
    return "".join(f"{TPS}{keyword}={name}\n" for name in names)


@pytest.mark.parametrize("keyword", ["ID", "IMAGE"])
@pytest.mark.parametrize("names", [["1.1", "1.10"], ["01", "1"], ["1E2", "10E1"], ["a1", "A1"]])
def test_keys_that_are_alike_stay_apart(names, keyword, save, read):
    shapes = save(marked(names, keyword), "shapes.tps")
    table = save(f"specimen,mass\n{names[1]},2\n{names[0]},1\n")
    assert list(read(shapes, covariates=table).mass) == [1, 2]
    one_row = read(shapes, covariates=save(f"specimen,mass\n{names[1]},2\n"))
    np.testing.assert_array_equal(one_row.mass, [np.nan, 2])
    assert any("no row" in notice for notice in read.notices)


def test_repeated_markings_take_a_row_each(save, read):
    shapes = save(marked("abab"), "shapes.tps")

    def sessions(rows):
        found = read(shapes, covariates=save("id,session\n" + rows.replace(" ", "\n"))).session
        return list(found), any("in turn" in notice for notice in read.notices)

    assert sessions("a,1 b,2 a,3 b,4") == ([1, 2, 3, 4], False)
    assert sessions("b,2 b,4 a,1 a,3") == ([1, 2, 3, 4], True)
    assert sessions("b,2 a,1") == ([1, 2, 1, 2], False)
    with pytest.raises(InputError, match="3 rows and 2 markings"):
        sessions("a,1 a,2 a,3 b,1")


def test_repeated_markings_are_told_apart_by_a_common_column(save, read):
    shapes = save("id,rater,x1,y1,x2,y2,x3,y3\na,P,1,2,3,4,5,7\na,Q,1,2,3,4,5,7\n", "shapes.csv")
    assert list(read(shapes, covariates=save("id,rater,day\na,Q,2\na,P,1\n")).day) == [1, 2]


def test_the_specimens_of_a_file_are_not_its_repeats(save, read):
    shapes = save(marked("ab"), "north.tps")
    with pytest.raises(InputError, match="already given on line 2"):
        read(shapes, covariates=save("file,mass\nnorth.tps,1\nnorth.tps,2\n"))


@pytest.fixture
def column(save, read):
    """Read cells as a covariate, both from the landmarks' own table and from a second one."""

    def column(cells, separator=",", **options):
        rows = [f's{n}{separator}"{cell}"' for n, cell in enumerate(cells)]
        shapes = save("".join(f"{TPS}ID=s{n}\n" for n in range(len(cells))), "shapes.tps")
        table = save("\n".join([f"id{separator}value", *rows]))
        joined = read(shapes, covariates=table, **options).value
        points = ",1,2,3,4,5,7".replace(",", separator)
        header = "id,value,x1,y1,x2,y2,x3,y3".replace(",", separator)
        own = read(save("\n".join([header, *(row + points for row in rows)])), **options).value
        np.testing.assert_array_equal(own, joined)
        return own.values

    return column


@pytest.mark.parametrize(
    ("cells", "options", "expected", "notice"),
    [
        (["1,5", "1.250,5", "2.000"], {}, [1.5, 1250.5, 2000], "Thousands"),
        (["1 250", "12"], {}, [1250, 12], "Thousands"),
        (["1.250", "12"], {}, [1.25, 12], None),
        (["1.250", "12"], {"separator": ";"}, ["1.250", "12"], "set decimal"),
        (["1,250", "12"], {}, ["1,250", "12"], "set decimal"),
        (["1,250", "12"], {"decimal": "."}, [1250, 12], "Thousands"),
        (["1,250", "12"], {"decimal": ","}, [1.25, 12], None),
        (["1", "NA", ""], {"keep_labels": "NA"}, [1, np.nan, np.nan], None),
        (["1", "#WERT!", "Err:502"], {}, [1, np.nan, np.nan], "'#WERT!', 'Err:502'"),
        (["1", "2", "3 g"], {}, ["1", "2", "3 g"], "value ('3 g')"),
        (["1", "2", "Inf"], {}, ["1", "2", "Inf"], "value ('Inf')"),
        (["10", "20", "none"], {}, [10, 20, np.nan], "'none'"),
        (["10", "20", "none"], {"keep_labels": ["none"]}, ["10", "20", "none"], None),
        (["1.1", "1.10", "2"], {}, ["1.1", "1.10", "2"], "keep apart labels"),
        (["01", "1"], {}, ["01", "1"], "value ('01', '1')"),
        (["1E2", "10E1"], {}, ["1E2", "10E1"], "keep apart labels"),
        (["1,1", "1,10"], {"separator": ";"}, ["1,1", "1,10"], "keep apart labels"),
        (["1.1", "1.10"], {"keep_labels": "1.10"}, ["1.1", "1.10"], None),
        (["3", "3.0", "3.5"], {}, [3, 3, 3.5], "the same number"),
        (["3", "3.0"], {"keep_labels": "3.0"}, ["3", "3.0"], None),
        (["0.0", "-0.0", ".5", "+0.5", "1.50"], {}, [0, 0, 0.5, 0.5, 1.5], None),
        (["F", "NA", "#N/A", "null", "#REF!"], {}, ["F", "", "", "", ""], "keep_labels"),
        (["EU", "NA"], {"keep_labels": "NA"}, ["EU", "NA"], None),
        (["drug", "none"], {}, ["drug", "none"], None),
        (["+", "-"], {}, ["+", "-"], None),
        (["F", "-"], {}, ["F", "-"], "kept as groups"),
        (["F", "f", "M"], {}, ["F", "f", "M"], "('F', 'f')"),
        (["Salt Marsh", "SaltMarsh"], {}, ["Salt Marsh", "SaltMarsh"], "case or spacing"),
        (["AA", "Aa", "aa"], {"keep_labels": ["AA", "Aa", "aa"]}, ["AA", "Aa", "aa"], None),
    ],
)
def test_cells_become_numbers_or_labels(cells, options, expected, notice, column, read):
    np.testing.assert_array_equal(column(cells, **options), np.array(expected), strict=True)
    assert [notice in text for text in read.notices] == ([True] if notice else [])


@pytest.mark.filterwarnings("ignore::bayeswarp.errors.DataWarning")
@given(
    order=st.permutations(range(5)),
    masses=st.lists(st.integers(1, 10**8), min_size=5, max_size=5),
    first=st.sampled_from([0, 1]),
    separator=st.sampled_from(",;\t"),
)
def test_shuffled_rows_reach_their_specimens(order, masses, first, separator):
    rows = [("", "shot", "mass")]
    rows += [
        (str(first + at), f"bird {n}", f'"{masses[n] / 100:,.2f}"') for at, n in enumerate(order)
    ]
    with tempfile.TemporaryDirectory() as folder:
        shapes, table = Path(folder, "shapes.tps"), Path(folder, "table.csv")
        shapes.write_text("".join(f"{TPS}IMAGE=bird {n}.jpg\nID={n}\n" for n in range(5)))
        table.write_text("\n".join(map(separator.join, rows)))
        found = read_landmarks(shapes, covariates=table).mass
    np.testing.assert_array_equal(found, np.divide(masses, 100))
