import datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fits import linear

import bayeswarp as bw
from bayeswarp.base.compat import as_fit, groups_of
from bayeswarp.geometry.landmarks import DIMS
from bayeswarp.plot.colouring import Colouring
from bayeswarp.results.stored import Stored

pytestmark = pytest.mark.filterwarnings("error::xarray.SerializationWarning")
SAVED = Path(__file__).parents[1] / "saved" / "format-2-population-linear.nc"
NAMES = [
    *("body mass", "body_mass", "body  mass", "body\tmass", "body\xa0mass", " padded ", "a\nb"),
    *("Größe (µm)", "体重", "a.b", ".", "..", "", "Sex", "sex", "nul\0", "caf\udce9"),
    *("coordinates", "posterior", "_nc4_non_coord_x", "CLASS", "a:b", "1"),
]
PAIRS = {
    "bool": np.array([True, False]),
    "uint64": np.array([0, 2**64 - 1], np.uint64),
    "int8": np.array([-127, 1], np.int8),
    "float16": np.array([0.1, np.nan], np.float16),
    "complex": np.array([1j, 0.1]),
    "bytes": np.array([b"a", b"\xff"]),
    "days": np.array(["2020-02-29", "NaT"], "M8[s]"),
    "instants": np.array(["2020-02-29T01:02:03.123456789", "1900-01-01"], "M8[ns]"),
    "durations": np.array([90, "NaT"], "m8[s]"),
    "blank": np.array(["", "é"]),
    "undecodable": np.array(["caf\udce9.tps", "a\0b"]),
    "gaps": np.array(["a", None], object),
    "nan among text": np.array(["", np.nan], object),
    "nullable": np.array([True, pd.NA], object),
    "mixed": np.array([1, "1"], object),
    "huge": np.array([10**30, Decimal("1.10")], object),
    "dates": np.array([datetime.date(2020, 2, 29), datetime.datetime(2020, 2, 29, 12)], object),
    "zoned": np.array([pd.Timestamp("2020-01-01", tz="UTC"), pd.NaT], object),
    "bins": np.asarray(pd.cut([1, 3], [0, 2, 4])),
}


def with_covariates(covariates):
    groups = groups_of(bw.load(SAVED))
    count = groups["constant_data"].sizes["specimen"]
    coords = {name: ("specimen", np.resize(values, count)) for name, values in covariates.items()}
    for name in ("constant_data", "fit_constants"):
        groups[name] = groups[name].assign_coords(coords)
    return as_fit(groups)


def saved_twice(fit, path):
    bw.save(fit, path)
    bw.save(bw.load(path), path, overwrite=True)
    return bw.load(path)


def test_covariates_come_back_under_any_name(tmp_path):
    fit = with_covariates({name: [number, 0] for number, name in enumerate(NAMES)})
    back = groups_of(saved_twice(fit, tmp_path / "fit.nc"))
    assert list(back) == list(groups_of(fit))
    for name, group in groups_of(fit).items():
        xr.testing.assert_identical(back[name], group)


def test_covariates_whose_names_clash_once_renamed_stay_apart():
    names = ["a/b", "a_b", "average", "average_"]
    sets = xr.DataArray(np.asarray(bw.shapes.noisy_family(6)), dims=DIMS)
    sets = sets.assign_coords(
        {name: ("specimen", np.arange(6) + 0.5 + 10 * names.index(name)) for name in names}
    )
    stored = Stored.of(linear(sets))
    for name in names:
        found = Colouring.of(stored, xr.DataArray(np.zeros(6), dims="specimen"), name).values
        np.testing.assert_array_equal(found, sets[name])


def test_covariates_come_back_with_any_values(tmp_path):
    fit = with_covariates(PAIRS)
    back = saved_twice(fit, tmp_path / "fit.nc").constant_data
    for name in PAIRS:
        ours, theirs = (data.coords[name].to_numpy() for data in (fit.constant_data, back))
        if ours.dtype.kind == "M":
            theirs = theirs.astype(ours.dtype)
        assert list(map(str, theirs)) == list(map(str, ours)), name
        assert list(map(type, theirs.tolist())) == list(map(type, ours.tolist())), name


def test_other_programs_see_plain_names_and_text(tmp_path):
    bw.save(with_covariates({"field site": PAIRS["huge"]}), tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc", group="constant_data", engine="h5netcdf") as data:
        assert data.coords["field_site"][:2].values.tolist() == [str(10**30), "1.10"]


def test_spaced_covariates_are_found_in_a_file_that_xarray_wrote(tmp_path):
    tree = xr.DataTree.from_dict(groups_of(bw.load(SAVED)))
    tree["constant_data"] = groups_of(with_covariates({"body mass": [1.0, 2.0]}))["constant_data"]
    tree["posterior"].coords["effect"] = tree["posterior"]["effect"].astype(int)
    with pytest.warns(xr.SerializationWarning):
        tree.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    assert "body mass" in bw.load(tmp_path / "fit.nc").constant_data.coords


def test_an_attribute_that_netcdf_cannot_hold_is_refused(tmp_path):
    fit = bw.load(SAVED)
    fit.posterior.attrs["my_notes"] = {"a": 1}
    with pytest.raises(bw.InputError, match=r"posterior cannot be saved.*attributes"):
        bw.save(fit, tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())
