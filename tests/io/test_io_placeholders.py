"""Points that were never marked are not taken for positions."""

import numpy as np
import pytest

from bayeswarp.base.errors import DataWarning
from bayeswarp.io import write_landmarks

A = np.array([[110, 220], [135, 245], [160, 210], [150, 280.0]])
B, NAMES = A + 3, ["nose", "ear", "eye", "tail"]
GAPPY = np.where([[0], [1], [0], [0]], np.nan, B)
FLAGS = {"a": (A, [2, 2, 1, 2]), "b": (B, [2, 0, 2, 2])}


def wide(form, names=range(1, 5)):
    rows = (
        [name, *np.column_stack([shape, flags]).ravel()] for name, (shape, flags) in FLAGS.items()
    )
    return "\n".join(",".join(map(str, row)) for row in [["id", *map(form.format, names)], *rows])


def long(heading, spell=str):
    return f"image,keypoint,x,y,{heading}\n" + "".join(
        f"{name},{part},{x},{y},{spell(flag)}\n"
        for name, (shape, flags) in FLAGS.items()
        for part, (x, y), flag in zip(NAMES, shape, flags, strict=True)
    )


def tps(*shapes):
    return "".join(f"LM={len(s)}\n" + "".join(f"{x} {y}\n" for x, y in s) for s in shapes)


def zeroed(shape, *places):
    return np.where(np.isin(np.arange(len(shape)), places)[:, None], 0, shape)


KEYPOINTS = {
    "numbered": wide("x{0},y{0},v{0}"),
    "named": wide("{0}_x,{0}_y,{0}_visibility", NAMES),
    "repeated": wide("x,y,vis"),
    "long": long("v"),
    "words": long("is_visible", bool),
    "scores": long("visibility", lambda flag: flag * 0.4),
}


@pytest.mark.parametrize("layout", KEYPOINTS)
def test_a_visibility_of_zero_is_missing(layout, save, read):
    np.testing.assert_array_equal(read(path := save(KEYPOINTS[layout])), [A, GAPPY])
    assert "missing=()" in read.notices[0]
    np.testing.assert_array_equal(read(path, missing=()), [A, B])


def test_visibility_goes_by_name(save, read):
    sets = read(save("v3,v1,x1,y1,x2,y2,x3,y3\n0,2,1,2,3,4,0,0\n"))
    assert sets.isnull().all("axis").values.tolist() == [[False, False, True]]


@pytest.mark.parametrize(
    "text",
    [
        "label,l,p,s,visible\na,1,2,3,0\nb,4,5,6,1\n",
        "x1,y1,v1,x2,y2,v2,x3,y3,v3\n1,2,0,3,4,0,5,7,0\n",
        "x,y,v\n1,2,0\n3,4,7.5\n",
        "specimen,visibility,x,y\na,0,1,2\na,0,3,4\nb,1,1,2\nb,1,3,5\n",
    ],
    ids=["display", "unfilled", "velocity", "covariate"],
)
def test_other_zeros_hide_nothing(text, save, read):
    assert read(save(text)).notnull().all()


def test_a_specimen_of_zeros_is_left_out(save, read):
    one = save(tps(A, 0 * A, B))
    apart = [save(tps(shape), f"{n}.tps") for n, shape in enumerate([A, 0 * A, B])]
    for paths in one, apart:
        np.testing.assert_array_equal(read(paths), [A, B])
        assert "all zeros" in read.notices[0] and "missing=()" in read.notices[0]
        assert len(read(paths, missing=0)) == 2
        assert len(read(paths, missing=())) == 3 and not read.notices


def test_a_specimen_of_zeros_can_be_written(read, tmp_path):
    write_landmarks([A, 0 * A], tmp_path / "a.tps")
    np.testing.assert_array_equal(read(tmp_path / "a.tps"), [A, 0 * A])
    assert not read.notices
    with pytest.warns(DataWarning, match=r"missing=\(\)"):
        write_landmarks([A, 0 * A], tmp_path / "a.csv")


@pytest.mark.parametrize(
    "shapes",
    [
        [zeroed(A - 140, 1, 2)],
        [zeroed(A - A.mean(0), 0), zeroed(A - A.mean(0), 3), B - A.mean(0)],
        [A, zeroed(B, 1)],
    ],
    ids=["in one specimen", "in several", "far from the rest"],
)
def test_zeros_among_other_points_name_the_option(shapes, save, read):
    np.testing.assert_array_equal(read(path := save(tps(*shapes))), shapes)
    assert "set missing=0" in read.notices[0]
    np.testing.assert_array_equal(read(path, missing=0).isnull(), np.equal(shapes, 0))
    read(path, missing=())
    assert not read.notices


def test_zeros_in_a_curve(save, read):
    def with_curve(points):
        return read(save(tps(A) + tps(points).replace("LM", "CURVES=1\nPOINTS")), curves=True)

    assert with_curve(0 * B)[0, 4:].isnull().all()
    with_curve(zeroed(B, 2, 3))
    assert "set missing=0" in read.notices[0]


def test_a_landmark_may_be_the_origin(save, read):
    read(save(tps(A - A[0], B - B[0], B - B[0] + 1)))
    assert not read.notices
