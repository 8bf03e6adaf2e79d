"""Tables match landmarks by name, and are read the right way round."""

import numpy as np
import pytest

from bayeswarp.base.errors import InputError

FLAT, OTHER, THIRD = [[1, 2], [3, 4.5], [6, 1]], [[2, 3], [4, 5], [7, 2]], [[1, 1], [3, 4], [6, 0]]
NAMES = ["nose", "ear", "tail"]
BY_LANDMARK = ["1,2,2,3,1,1", "3,4.5,4,5,3,4", "6,1,7,2,6,0"]


def points(form, shape, order, names=NAMES, **fields):
    """A row for each point, in the given order."""
    return "".join(
        form.format(n=at + 1, name=names[i], xy="{},{}".format(*shape[i]), **fields) + "\n"
        for at, i in enumerate(order)
    )


@pytest.mark.parametrize(
    ("header", "form", "names"),
    [
        ("specimen,marker", "{id},{name}", NAMES),
        ("specimen,marker", "{id},{name}", [0, 1, 2]),
        ("id,Body part", "{id},{name}", NAMES),
        ("specimen,Merkmal", "{id},{name}", NAMES),
        ("wing,keypoint", "{id},{name}", NAMES),
        ("specimen,marker,structure", "{id},Al,{name}", NAMES),
        ("specimen,point,structure", "{id},{n},{name}", NAMES),
        (" ,Label", "{n},{id}.tif:{name}", NAMES),
    ],
)
def test_names_decide_under_any_heading(header, form, names, save, read):
    header, form = f"{header},x,y\n", form + ",{xy}"
    first = points(form, FLAT, [0, 1, 2], names, id="a")
    second = points(form, OTHER, [2, 0, 1], names, id="b")
    np.testing.assert_array_equal(read(save(header + first + second)), [FLAT, OTHER])
    paths = [save(header + first, "a.csv"), save(header + second, "b.csv")]
    np.testing.assert_array_equal(read(paths), [FLAT, OTHER])


def tagged(*orders, tags=(1, 2, 3), form="{id},{name},{xy}"):
    shapes = zip("ab", (FLAT, OTHER), orders, strict=False)
    return [points(form, shape, order, tags, id=name) for name, shape, order in shapes]


@pytest.mark.parametrize("tags", [("1", "2", "3"), ("30", "7", "12"), ("1.1", "1.10", "1E2")])
def test_a_column_that_recurs_names_the_landmarks(tags, save, read):
    header, rows = "specimen,tag_ref,x,y\n", tagged([0, 1, 2], [2, 0, 1], tags=tags)
    for paths in save(header + "".join(rows)), [save(header + r, r[0]) for r in rows]:
        np.testing.assert_array_equal(read(paths), [FLAT, OTHER])
        assert tuple(read(paths).landmark) == tags and "tag_ref" in read.notices[0]
        np.testing.assert_array_equal(read(paths, match="order")[1, 0], OTHER[2])
        np.testing.assert_array_equal(read(paths, landmark_key="tag_ref"), [FLAT, OTHER])


def test_such_a_column_shows_which_row_is_absent(save, read):
    sets = read(save("specimen,nr,x,y\n" + "".join(tagged([0, 1, 2], [2, 0]))))
    np.testing.assert_array_equal(sets[1], [OTHER[0], [np.nan] * 2, OTHER[2]])


def test_scores_are_no_names(save, read):
    rows = tagged([0, 1, 2], [2, 0, 1], tags=(0.9, 1, 0.75))
    assert read(save("specimen,score,x,y\n" + "".join(rows)))[1, 0].values.tolist() == OTHER[2]
    assert "set landmark_key: points.txt (score)" in read.notices[0]


def test_row_numbers_are_no_names(save, read):
    header = "specimen,nr,x,y\n"
    sets = read(save(header + "".join(tagged([0, 1, 2], [0, 1, 2], tags=(0, 1, 2)))))
    assert list(sets.landmark) == ["1", "2", "3"] and not read.notices
    with pytest.raises(InputError, match=r"has 3 landmarks but .* has 2"):
        read(save(header + "".join(tagged([0, 1, 2], [0, 1]))))


@pytest.mark.parametrize("heading", ["click", "id"])
def test_two_such_columns_that_disagree_need_the_option(heading, save, read):
    rows = tagged([0, 1, 2], [2, 0, 1], form="{id},{n},{name},{xy}")
    path = save(f"specimen,{heading},tag,x,y\n" + "".join(rows))
    with pytest.raises(InputError, match=f"'{heading}' and 'tag'.*set landmark_key"):
        read(path)
    np.testing.assert_array_equal(read(path, landmark_key="tag"), [FLAT, OTHER])


@pytest.mark.parametrize("last", ["5", "", "NA", "1"])
def test_such_a_column_with_a_slip_is_refused(last, save, read):
    header = "specimen,nr,x,y\n"
    rows = [
        "".join(f"{name},{tag},{n},{n * n + 1}\n" for n, tag in enumerate(tags))
        for name, tags in [("a", "1234"), ("b", [*"312", last])]
    ]
    for paths in save(header + "".join(rows)), [save(header + row, row[0]) for row in rows]:
        with pytest.raises(InputError, match=r"'nr'.*only in part.*landmark_key"):
            read(paths)
        assert read(paths, match="order").shape == (2, 4, 2)


def test_shuffled_numbers_in_one_specimen_name_the_option(save, read):
    read(save("specimen,nr,x,y\n" + tagged([2, 0, 1])[0]))
    assert "set landmark_key: " in read.notices[0]


def test_shuffled_numbers_with_no_header_are_not_taken_for_x(save, read):
    path = save("".join(f"{n} {n}.5 {9 - n}\n" for n in (2, 1, 3, 5, 4)))
    with pytest.raises(InputError, match="names or x; set dimensions"):
        read(path)
    assert read(path, dimensions=2).sel(landmark="1").values.tolist() == [[1.5, 8]]


def test_names_in_one_table_that_agree_only_in_part(save, read):
    header, first = "specimen,landmark,x,y\n", tagged([0, 1, 2], tags=NAMES)[0]
    mistyped = ["nose", "ear", "tial"]
    path = save(header + first + tagged([0], [0, 1, 2], tags=mistyped)[1])
    with pytest.raises(InputError, match=r"line 2 \(a\).*line 5 \(b\).*'tail', 'tial'. Set match"):
        read(path)
    np.testing.assert_array_equal(read(path, match="order"), [FLAT, OTHER])
    assert read(path, match="name").shape == (2, 4, 2)
    read(save(header + first + tagged([0], [0, 2], tags=mistyped)[1]))
    assert "set match" in read.notices[0] and "'tial'" in read.notices[0]


@pytest.mark.parametrize(
    "ids", [["1.1", "1.10", "1.2"], ["01", "1", "001"], ["1E2", "10E1", "100"]], ids="/".join
)
def test_labels_that_are_equal_as_numbers_stay_distinct(ids, save, read):
    shapes = dict(zip(ids, (FLAT, OTHER, THIRD), strict=True))
    long = "".join(
        points("{id},{name},{xy}", shape, np.roll([0, 1, 2], turn), ids, id=name)
        for turn, (name, shape) in enumerate(shapes.items())
    )
    wide = "".join(f"{name},{','.join(map(str, np.ravel(s)))}\n" for name, s in shapes.items())
    texts = [f"{keys},x,y\n{long}" for keys in ("specimen,landmark", "id,name", "image,tag")]
    for form in ("x{0},y{0}", "{0}_x,{0}_y"):
        texts.append(f"id,{','.join(map(form.format, ids))}\n{wide}")
    for text in texts:
        sets = read(save(text)).sel(specimen=ids, landmark=ids)
        np.testing.assert_array_equal(sets, [FLAT, OTHER, THIRD])
    assert list(read(save(wide)).specimen) == ids
    bare = save(points("{name},{xy}", FLAT, [0, 1, 2], ids))
    assert list(read(bare, dimensions=2).landmark) == ids


def test_such_labels_are_kept_beside_plain_numbers(save, read):
    names = ["1", "2", "3", "3.1", "3.10"]
    header = ",".join(f"x{name},y{name}" for name in [*names, "_centroid"])
    assert list(read(save(f"{header}\n{','.join(map(str, range(1, 13)))}")).landmark) == names


def test_names_of_curves_and_raters_are_not_landmarks(save, read):
    rows = [f"{s},{part},{n},{n}\n" for s in "ab" for part in ("jaw", "eye") for n in range(4)]
    for heading in ("marker", "part"):
        assert read(save(f"specimen,{heading},x,y\n" + "".join(rows))).shape == (2, 8, 2)


@pytest.mark.parametrize(
    "form",
    [
        "{A}{name}",
        "{a}{name}",
        "{name}{a}",
        "{name}{A}",
        "{a}_{name}",
        "{name}.{A}",
        "lm_{a}_{name}",
    ],
)
def test_wide_headers_with_names(form, save, read):
    def table(order, name):
        headings = [form.format(a=a, A=a.upper(), name=NAMES[i]) for i in order for a in "xy"]
        values = [str(value) for i in order for value in FLAT[i]]
        return save(f"id,sex,years,{','.join(headings)}\n{name},F,2020,{','.join(values)}", name)

    sets = read([table([0, 1, 2], "a"), table([2, 0, 1], "b")])
    np.testing.assert_array_equal(sets, [FLAT, FLAT])
    assert list(sets.years) == [2020, 2020]


@pytest.mark.parametrize(
    "form", ["{n}.{A}", "X{n}.{A}", "coords.{n}.{A}", "LM{A}{n}", "coord_{A}{n}", "lm {A} {n}"]
)
def test_wide_headers_with_numbers(form, save, read):
    headings = [form.format(A=axis, n=n) for axis in "XY" for n in (1, 2, 3)]
    rows = "1,1,3,6,2,4.5,1\n2,2,4,7,3,5,2\n3,1,3,6,1,4,0\n"
    np.testing.assert_array_equal(
        read(save(f",{','.join(headings)}\n{rows}")), [FLAT, OTHER, THIRD]
    )
    assert not read.notices


def test_names_above_the_axes(save, read):
    assert list(read(save(",nose,,ear,,tail,\nid,x,y,x,y,x,y\na,1,2,3,4,6,1")).landmark) == NAMES


def by_landmark(header, labels):
    return "\n".join([header, *map(",".join, zip(labels, BY_LANDMARK, strict=True))])


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        (",X.a,Y.a,X.b,Y.b,X.c,Y.c", "123"),
        (",X1.a,X2.a,X1.b,X2.b,X1.c,X2.c", NAMES),
        ("landmark,a_x,a_y,b_x,b_y,c_x,c_y", NAMES),
    ],
)
def test_rows_of_landmarks_are_recognised(header, labels, save, read):
    sets = read(path := save(by_landmark(header, labels)))
    np.testing.assert_array_equal(
        sets.sel(specimen=list("abc"), landmark=list(labels)), [FLAT, OTHER, THIRD]
    )
    assert "set rows to 'specimens'" in read.notices[0]
    np.testing.assert_array_equal(read(path, rows="specimens"), sets.values.swapaxes(0, 1))


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        (",X.a,Y.a,X.b,Y.b,X.c,Y.c", NAMES),
        (",X.1,Y.1,X.2,Y.2,X.3,Y.3", "123"),
        (",X1,X2,X3,X4,X5,X6", "123"),
        (",note,X.a,Y.a,X.b,Y.b,X.c,Y.c", ["1,ok", "2,ok", "3,ok"]),
    ],
)
def test_doubtful_rows_name_the_option(header, labels, save, read):
    read(path := save(by_landmark(header, labels)))
    assert any("set rows to 'landmarks'" in notice for notice in read.notices)
    np.testing.assert_array_equal(read(path, rows="landmarks", dimensions=2), [FLAT, OTHER, THIRD])


def test_six_values_may_be_two_specimens_in_3d(save, read):
    with pytest.raises(InputError, match="set dimensions"):
        read(save(by_landmark(",X1,X2,X3,X4,X5,X6", "123")), rows="landmarks")
