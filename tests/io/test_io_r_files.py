"""What an R file says of its labels, rows and objects. tests/io/r/make.R writes the files."""

import struct
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bayeswarp as bw
from bayeswarp.base.errors import InputError

R = Path(__file__).parent / "r"
KINDS = R / "kinds.rds"
LAND = (np.arange(1, 25) + 0.5).reshape(4, 2, 3).transpose(0, 2, 1)


def test_factors_and_text_stay_labels(read):
    sets = read(KINDS, variable="factors")
    assert list(sets.year[:3]) == ["2019", "2020", "2021"]
    assert list(sets["plot"][:2]) == ["1.1", "1.10"]
    assert list(sets.tag[:2]) == ["", "2"]
    assert list(sets.age[:2]) == [1, 2]
    assert not read.notices


def test_a_factor_is_groups_in_a_saved_fit(read, tmp_path):
    coords = {"year": ("specimen", read(KINDS, variable="factors").year.values)}
    sets = xr.DataArray(bw.shapes.noisy_family(12, 6), coords, ("specimen", "landmark", "axis"))
    fit = bw.fit(bw.population(sets, formula="year"), "linear", draws=50, random_seed=1)
    bw.save(fit, tmp_path / "fit.nc")
    loaded = bw.load(tmp_path / "fit.nc")
    assert loaded.posterior.sizes["effect"] == 2
    assert list(loaded.constant_data["year"][:3]) == ["2019", "2020", "2021"]
    assert bw.anova(loaded).loc["year", "df"] == 2


@pytest.mark.parametrize(
    ("variable", "notice"),
    [
        ("sorted", None),
        ("tagged", None),
        ("by_id", "by their ids"),
        ("shuffled", "by position"),
        ("repeated", "made unique"),
    ],
)
def test_rows_of_a_data_frame_reach_their_specimens(variable, notice, read):
    assert list(read(KINDS, variable=variable).mass) == [10, 20, 30, 40]
    assert [notice in text for text in read.notices] == ([True] if notice else [])


def test_data_frames_of_landmarks_keep_factors_and_row_names(read):
    wide = read(KINDS, variable="wide")
    np.testing.assert_array_equal(wide, LAND)
    assert list(wide.specimen) == ["11", "5", "8", "2"]
    assert list(wide.year) == ["2019", "2020", "2019", "2020"]
    long = read(KINDS, variable="long")
    np.testing.assert_array_equal(long, LAND[::-1, ::-1])
    assert (long.year == "2019").all() and (long.area == 7).all()


@pytest.mark.parametrize("variable", ["frames", "s4", "s4@raw", "s4$raw"])
def test_lists_of_data_frames_and_s4_slots_are_read(variable, read):
    sets = read(KINDS, variable=variable)
    np.testing.assert_array_equal(sets, LAND)
    assert list(sets.specimen) == ["a", "b", "c", "d"]
    assert variable == "frames" or list(sets.sex) == ["1", "2", "2", "1"]


@pytest.mark.parametrize(
    ("name", "variable", "cause"),
    [
        ("kinds.rds", "outlines", r"numbers of points \(4, 5, 6\).*'outlines\$coo\$u'"),
        ("kinds.rds", "outlines$coo", r"different numbers of points \(4, 5, 6\)"),
        ("kinds.rds", "lacking", "different numbers of points.*set match to 'name'"),
        ("kinds.rds", "stale", "only one of them has 'ear'.*to 'order'"),
        ("environment.rds", None, "Environments and attributes are not opened"),
        ("sample_of_trees.rds", None, "holds no array"),
    ],
)
def test_refusals_give_the_true_cause(name, variable, cause, read):
    with pytest.raises(InputError, match=cause):
        read(R / name, variable=variable)


def test_the_advice_in_those_refusals_works(read):
    assert read(KINDS, variable="outlines$coo$u").shape == (1, 4, 2)
    np.testing.assert_array_equal(read(KINDS, variable="stale", match="order"), LAND[:2])
    lacking = read(KINDS, variable="lacking", match="name")
    assert np.isnan(lacking[1, :, 0]).values.tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("stated", "chosen", "sites", "is_guessed"),
    [
        (b"CP1252", None, ["Mül", "Möl"], False),
        (b"CP1251", None, ["Mьl", "Mцl"], False),
        (b"CP1252", "cp1251", ["Mьl", "Mцl"], False),
        (b"UTF-8", None, ["Mül", "Möl"], True),
        (b"unknown", None, ["Mül", "Möl"], True),
    ],
)
def test_text_is_in_the_stated_encoding(stated, chosen, sites, is_guessed, save, read):
    data = (R / "unmarked.rds").read_bytes()
    (length,) = struct.unpack(">i", data[14:18])
    path = save(data[:14] + struct.pack(">i", len(stated)) + stated + data[18 + length :])
    assert list(read(path, encoding=chosen).site[:2]) == sites
    assert ["guessed" in text for text in read.notices] == [True] * is_guessed
