"""Curves are matched by name, thinned, and joined to their specimens."""

import json

import numpy as np
import pytest

from bayeswarp.base.errors import InputError
from bayeswarp.cli import flags
from bayeswarp.cli.parser import build_parser

CORNERS = [[1, 1, 0], [5, 0, 0], [0, 5, 1]]
ENDS = {"front": [50, 400], "back": [650, 400], "below": [300, 520]}


def line(y):
    return [[x, y, 0] for x in (1, 2, 3, 4)]


def markup(kind, name, points, **more):
    """As Slicer saves it, with the name in the labels alone."""
    controls = [{"label": f"{name}-{n}", "position": p} for n, p in enumerate(points, 1)]
    return {"type": kind, "controlPoints": controls} | more


def markups(*items):
    return json.dumps({"markups": items})


FIXED = markup("Fiducial", "F", CORNERS)
TOP, BASE = markup("Curve", "top", line(9)), markup("Curve", "base", line(-9))


def stereomorph(landmarks, ending="", **curves):
    def matrix(name, rows, fields=""):
        body = "".join("\t".join(map(str, row)) + "\n" for row in rows)
        return f"<{name} type=matrix {fields}nrow={len(rows)} >\n{body}</{name}>\n"

    named = [[name, *point] for name, point in landmarks.items()]
    inner = "".join(matrix(name, rows) for name, rows in curves.items())
    return (
        f"<shapes type=list>\n{matrix(f'landmarks{ending}', named, 'rownames=TRUE ')}"
        f"<curves{ending} type=list>\n{inner}</curves{ending}>\n</shapes>\n"
    )


def traced(pixels, step=1, start=0, **landmarks):
    """A straight edge from front to back, and a rim that touches no landmark."""
    edge = [[50 + x, 400] for x in range(start, pixels + 1)][::step]
    rim = [[x, 100] for x in range(pixels + 1)]
    own = ENDS | {"back": [50 + pixels, 400]} | landmarks
    return stereomorph(own, ".pixel", edge=edge, rim=rim)


def test_slicer_curves_are_matched_by_name(save, read):
    named = [markup("Curve", "OC", line(y)) | {"name": n} for n, y in [("b_base", -9), ("top", 9)]]
    for other in markups(FIXED, BASE, TOP), markups(*named, FIXED):
        paths = [save(markups(FIXED, TOP, BASE), "a.mrk.json"), save(other, "b.mrk.json")]
        sets = read(paths, curves=True)
        np.testing.assert_array_equal(sets, [CORNERS + line(9) + line(-9)] * 2)
        assert sets.sel(landmark="curve2_1").curve_name == "base"
        assert list(read(paths, curves=True, match="order")[:, 3, 1]) == [9, -9]


def test_slicers_own_numbering_of_curves_is_no_obstacle(save, read):
    def specimen(*names):
        return save(markups(FIXED, *(markup("Curve", n, line(1)) for n in names)), names[0])

    assert len(read([specimen("OC"), specimen("OC_1")], curves=True)) == 2 and not read.notices
    assert len(read([specimen("OC", "OC_1"), specimen("OC_2", "OC_3")], curves=True)) == 2
    assert "matched by their order" in read.notices[0]


def test_curves_with_no_point_list_are_one_specimen(save, read):
    path = save(markups(TOP, BASE))
    np.testing.assert_array_equal(read(path, curves=True), [line(9) + line(-9)])
    assert len(read(path)) == 2 and "set curves" in read.notices[0]


@pytest.mark.parametrize("others", [("jaw", "orbit"), ("jaw",), ("orbit", "rim"), ()])
def test_curves_with_other_names_are_never_paired(others, save, read):
    corners = dict(zip("pqr", CORNERS, strict=True))
    first = save(stereomorph(corners, crest=line(9), jaw=line(-9)), "a")
    paths = [first, save(stereomorph(corners, **dict.fromkeys(others, line(-9))), "b")]
    with pytest.raises(InputError, match=r"only one of them has 'crest'.*Set match"):
        read(paths, curves=True)
    sets = read(paths, curves=True, match="name")
    assert set(sets[1].dropna("landmark").curve_name.values) == {"", *others}
    assert sets[0].dropna("landmark").shape == (11, 3)


def test_traced_curves_are_thinned_and_repeat_no_landmark(save, read):
    sets = read([save(traced(pixels), str(pixels)) for pixels in (57, 760)], curves=True)
    assert not read.notices
    edge, rim = (sets[:, sets.curve_name == name] for name in ("edge", "rim"))
    np.testing.assert_allclose(edge[1, :, 0], np.linspace(50, 810, 20)[1:-1])
    np.testing.assert_allclose(rim[0, :, 0], np.linspace(0, 57, 20))
    assert (edge.curve_from == "front").all() and (edge.curve_to == "back").all()
    assert (rim.curve_from == "").all() and edge.landmark[0] == "curve1_2"


@pytest.mark.parametrize(
    ("flag", "count"), [("5", 3 + 5), ("Edge=6", 4 + 20), ("curve1=3, rim=30", 1 + 30)]
)
def test_the_number_of_points_is_chosen(flag, count, save, read):
    given = build_parser().parse_args(["average", "a", "--curve-points", flag])
    assert read(save(traced(60)), **flags.chosen(given, flags.READER)).shape == (1, 3 + count, 2)


def test_other_curves_are_resampled_only_on_request(save, read):
    path = save("LM=2\n1 1\n9 3\nCURVES=1\nPOINTS=3\n1 1\n2 1\n7 1\n")
    assert list(read(path, curves=True)[0, 2:, 0]) == [1, 2, 7]
    assert list(read(path, curve_points=3)[0, 2:, 0]) == [4, 7] and not read.notices
    loop = markup("ClosedCurve", "rim", [[1, 1, 0], [3, 1, 0], [3, 3, 0], [1, 3, 0]])
    sets = read(save(markups(FIXED, loop)), curve_points=8)
    assert list(sets[0, 3:, 0]) == [1, 2, 3, 3, 3, 2, 1, 1]
    read(save(markups(FIXED)), curve_points=8)
    assert "no curves" in read.notices[0]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        *((bad, "at least 3") for bad in (2, 4.5, "20", True, [5, 5], {"edge": 0}, {1: 5})),
        ({"jaw": 5}, "'jaw', but the curves are edge, rim"),
        (10**9, "limit"),
    ],
)
def test_bad_numbers_of_points(given, message, save, read):
    with pytest.raises(InputError, match=message):
        read(save(traced(30)), curve_points=given)


def test_ends_that_differ_between_specimens(save, read):
    texts = [traced(60), traced(60), traced(60, step=-1), traced(60, back=["NA", "NA"])]
    paths = [save(text, name) for name, text in zip("abcd", texts, strict=True)]
    sets = read([*paths, save(traced(60, start=9), "e")], curve_points=5)
    assert sets[:4, 3:6, 0].values.tolist() == [[65, 80, 95]] * 4
    assert read.notices[0].endswith("turned: c (edge).")
    assert read.notices[1].endswith("check them: e (edge).")


def separate_files(save, tmp_path, form, nodes):
    """Two specimens, of which the second is one higher, with a file for each node."""
    paths = []
    for lift, name in enumerate(["s1", "s10"]):
        for node, (kind, label, points) in nodes.items():
            (path := tmp_path / f"{form.format(name, node)}.mrk.json").parent.mkdir(exist_ok=True)
            own = markup(kind, label.format(name), np.add(points, [0, 0, lift]).tolist())
            paths.append(save(markups(own), path))
    return paths


@pytest.mark.parametrize("form", ["{}_{}", "{} {}", "{1}-{0}", "{}/{}", "{1}/{0}_{1}"])
def test_points_and_curves_in_separate_files_are_joined(form, save, read, tmp_path):
    nodes = {
        "F": ("Fiducial", "F", CORNERS),
        "top": ("Curve", "OC", line(9)),
        "base": ("Curve", "{}_base", line(-9)),
    }
    paths = separate_files(save, tmp_path, form, nodes)
    sets, whole = read(paths, curves=True), CORNERS + line(9) + line(-9)
    np.testing.assert_array_equal(sets, [whole, np.add(whole, [0, 0, 1])])
    assert list(sets.specimen) == ["s1", "s10"] and not read.notices
    assert read(paths).shape == (2, 3, 3) and "Curves were left out" in read.notices[0]
    with pytest.raises(InputError, match=r"separate files.*Begin the names"):
        read(paths[:3] + paths[4:], curves=True)
    with pytest.raises(InputError, match="only one of them has 'base'"):
        read(paths[:-1], curves=True)


def test_separate_files_with_no_point_list(save, read, tmp_path):
    nodes = {"top": ("Curve", "top", line(9)), "base": ("Curve", "base", line(-9))}
    sets = read(separate_files(save, tmp_path, "{}_{}", nodes), curves=True)
    assert sets.shape == (2, 8, 3) and list(sets.specimen) == ["s1", "s10"]
    nodes = {name: ("Curve", "OC", line(9)) for name in ("left", "right")}
    assert len(read(separate_files(save, tmp_path, "{}_{}", nodes), curves=True)) == 4
    assert "If several belong to one" in read.notices[0]


def test_points_and_curves_must_share_their_unit(save, read):
    small = TOP | {"coordinateUnits": "um"}
    apart = [save(markups(FIXED), "a_F.mrk.json"), save(markups(small), "a_top.mrk.json")]
    for paths in apart, save(markups(FIXED, small)):
        with pytest.raises(InputError, match="different units"):
            read(paths, curves=True)
