import numpy as np
import pandas as pd
import pytest

import bayeswarp as bw
from bayeswarp.io.landmark_lists import as_rows

NAMES = ["1", "2", "4", "left eye"]


@pytest.mark.parametrize(
    "links",
    [
        [(1, 2), ("2", 4)],
        np.array([[1.0, 2.0], [2.0, 4.0]]),
        pd.DataFrame({"from": [1, 2], "to": [2.0, 4.0]}),
        zip([1, 2], [2, 4], strict=True),
    ],
)
def test_numbers_are_labels(links):
    assert as_rows(links, NAMES) == [["1", "2"], ["2", "4"]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "from,to\n1,2\n4,left eye\n",
        "1,2\n4,left eye",
        "1\t2\r\n\r\n4.0\tleft eye\r\n",
        '"","V1","V2"\n"1",1,2\n"2",4,"left eye"\n',
        '"V1" "V2"\n"1" 1 2\n"2" 4 "left eye"\n',
        ",0,1\n0,1,2\n1,4,left eye\n",
        "sep=;\nfrom;to\n1;2\n4;left eye\n",
        "1.000e+00,2.000e+00\n4,left\u00a0eye\n",
        "####\n1,2\n4,left eye\n",
        "sep=,\n1,2\n4,left eye\n",
        "Links of the skull, 2020\nExported today\n\nfrom,to\n1,2\n4,left eye\n",
        "# by us, in May\n1,2\n# the eye, 4\n4,left eye,# last\n# end\n",
        'The links of the skull\n1 2 # jaw\n4 "left eye"\n',
        ",,\n,1,2\n,4,left eye\n",
        "from,to,note\n1,2,jaw\n4,left eye,\n",
        "bone,from,to\njaw,1,2\norbit,4,left eye\n",
        "from,to\n1,2\nfrom,to\n4,left eye\n",
    ],
)
def test_tables_are_read_with_or_without_headings(tmp_path, text):
    (path := tmp_path / "links.csv").write_text(text)
    assert as_rows(path, NAMES) == as_rows(str(path), NAMES) == [["1", "2"], ["4", "left eye"]]


@pytest.mark.parametrize("note", ["Source: our own", "Drawn in May, by us", "Checked"])
def test_notes_below_are_left_out_with_a_warning(tmp_path, note):
    (path := tmp_path / "links.csv").write_text(f"1,2\n2,4\n\n{note}\n")
    with pytest.warns(bw.DataWarning, match=r"below the table.*line 4"):
        assert as_rows(path, NAMES) == [["1", "2"], ["2", "4"]]


def test_a_surface_loses_no_point_quietly(tmp_path):
    (path := tmp_path / "surface.txt").write_text("landmark\n1\nleft eye\n")
    assert as_rows(path, NAMES, "surface") == [["1"], ["left eye"]]
    path.write_text("landmark\nnose\n1\n")
    with pytest.warns(bw.DataWarning, match="left out as titles"):
        assert as_rows(path, NAMES, "surface") == [["1"]]


@pytest.mark.parametrize(
    "text",
    [
        '" made up, by us\n1 2 3 0\n1 2 3\n2 3 4\n',
        "Slider,Before,After,curve\n2,1,3,1\n3,2,4,1\n",
        "# slide before after\n2 1 3\n3 2 4\n",
        '"","before","slide","after"\n"1",1,2,3\n"2",2,3,4\n',
    ],
)
@pytest.mark.parametrize("names", ["1234", "dcba", ["1", "2", "curve1_1", "curve1_2"]])
def test_sliders_from_other_programs(tmp_path, text, names):
    (path := tmp_path / "sliders.txt").write_text(text)
    assert as_rows(path, names, "sliders") == [list(names[:3]), list(names[1:])]


def test_a_data_frame_of_sliders_is_read_by_its_headings():
    sliders = pd.DataFrame({"slide": [2], "before": [1], "after": [4]})
    assert as_rows(sliders, NAMES, "sliders") == [["1", "2", "4"]]


@pytest.mark.filterwarnings("error")
def test_numbers_are_positions_where_no_label_says_otherwise():
    assert as_rows(np.array([[1.0, 3.0]]), ["LM1", "LM2", "LM3"]) == [["LM1", "LM3"]]
    with pytest.warns(bw.DataWarning, match="3 is LM4"):
        assert as_rows([(1, 3)], ["LM1", "LM2", "LM4"]) == [["LM1", "LM4"]]
    with pytest.raises(bw.InputError, match="from 1 to 3"):
        as_rows([(0, 1)], "abc")
    with pytest.raises(bw.InputError, match="not positions"):
        as_rows([(1, 3)], NAMES)


def test_a_cover_sheet_is_passed_over(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "links.xlsx") as book:
        pd.DataFrame({"About": ["Our links"]}).to_excel(book, sheet_name="About", index=False)
        pd.DataFrame([[1, 2]]).to_excel(book, sheet_name="Links")
    with pytest.warns(bw.DataWarning, match="one sheet.*Links"):
        assert as_rows(path, NAMES) == [["1", "2"]]


def test_a_workbook_is_read(tmp_path):
    pd.DataFrame({"from": [1], "to": ["left eye"]}).to_excel(tmp_path / "links.xlsx", index=False)
    assert as_rows(tmp_path / "links.xlsx", NAMES) == [["1", "left eye"]]


@pytest.mark.parametrize(
    ("links", "cause"),
    [
        ([(1, 2), (0, 1)], "Link 2: there is no landmark '0'.*not positions"),
        ([(1, 2, 4)], "a pair"),
        ([1, 2], "a pair"),
        ([(1, np.nan)], "'nan'"),
        (True, "pairs of landmarks"),
        ("absent.csv", "no such file"),
    ],
)
def test_bad_links(links, cause):
    with pytest.raises(bw.InputError, match=cause):
        as_rows(links, NAMES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("8,9\n1,2\n", "line 1: there is no landmark '8'"),
        ("from,to\n1,2\n2,nose\n", "line 3: there is no landmark 'nose'"),
        ("nose,2,jaw\n1,2,chin\n", "line 1: there is no landmark 'nose'"),
        ("1,2\nnose,ear\n", "line 2: there is no landmark 'nose'"),
        ("1,2\nsee the notes\n2,4\n", "line 2: a link is a pair"),
        ('" sliders\n1 1 3 0\n1 2 4\n', "NTS matrix with 2 columns"),
        ('" links\n1 3 2 0\n1 2\n2 4\n', "declares 3 rows"),
        (",2\n2,4\n", "line 1: a link is a pair"),
        ("#REF!,2\n2,4\n", "line 1: there is no landmark '#REF!'"),
        ("1,2\n4,\n", "line 2: a link is a pair"),
        ("1,2\n1,2,4\n", "line 2: a link is a pair"),
        ("from,to\n", "found none"),
        ("", "found none"),
    ],
)
def test_bad_tables(tmp_path, text, cause):
    (path := tmp_path / "links.csv").write_text(text)
    with pytest.raises(bw.InputError, match=cause):
        as_rows(path, NAMES)


def test_published_links(shared):
    links = as_rows(shared / "data/studies/plethodon/links.csv", range(1, 13))
    assert links[:2] == [["4", "5"], ["3", "5"]]
