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


@pytest.mark.parametrize(
    "text",
    [
        "from,to\n1,2\n4,left eye\n",
        "1,2\n4,left eye",
        "1\t2\r\n\r\n4.0\tleft eye\r\n",
        '"","V1","V2"\n"1",1,2\n"2",4,"left eye"\n',
        '"V1" "V2"\n"1" 1 2\n"2" 4 "left eye"\n',
        ",0,1\n0,1,2\n1,4,left eye\n",
    ],
)
def test_tables_are_read_with_or_without_headings(tmp_path, text):
    (path := tmp_path / "links.csv").write_text(text)
    assert as_rows(path, NAMES) == as_rows(str(path), NAMES) == [["1", "2"], ["4", "left eye"]]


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
