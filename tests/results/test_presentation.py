"""What ArviZ shows of a fit, and that its labels break no older use."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from fits import mean

import bayeswarp as bw
from bayeswarp.base.compat import arviz, as_fit, groups_of

SAVED = Path(__file__).parents[1] / "saved"
LABELS = ["0 (kind #1)", "1 (kind #2)", "2 (mass)"]


def labels(result):
    return list(map(str, result.posterior["effect"].values))


def assert_means_lead(table, result, *names):
    means = np.concatenate([mean(result, name).ravel() for name in names])
    np.testing.assert_allclose(table["mean"][: len(means)], means, atol=1e-3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_summary_begins_with_the_named_effects_and_the_average(study):
    table = arviz().summary(study[1].isel(specimen=[0]))
    firsts = [*(f"effects[{label}, 1, x]" for label in LABELS), "average[1, x]"]
    assert table.index[:40:10].tolist() == firsts
    assert_means_lead(table, study[1], "effects", "average")
    assert table.drop(columns="r_hat").notna().all(axis=None)


@pytest.mark.parametrize(
    ("name", "answers"),
    [("1-first_splitting", ("fitted", "start", "end")), ("3-langevin_series", ("path", "average"))],
)
def test_the_first_rows_of_a_summary_have_their_own_values(name, answers):
    result = bw.load(SAVED / f"format-{name}.nc")
    assert_means_lead(arviz().summary(result, kind="stats"), result, *answers)


def test_effects_are_still_selected_and_aligned_by_number(study):
    effects, design = study[1].posterior["effects"], study[1].constant_data["design"]
    np.testing.assert_array_equal(effects.sel(effect=2), effects[:, :, 2])
    np.testing.assert_array_equal(effects.sel(effect=slice(1, 2)), effects.sel(effect=[1, 2]))
    assert effects["effect"].values.tolist() == [0, 1, 2]
    assert (effects * design).sizes["effect"] == 3


def test_pymc_finds_the_models_own_data_and_labels_in_a_linear_fit(study):
    effects, constants = study[1].posterior["effects"], study[1].constant_data
    assert all(constants[own.name].dtype == own.dtype for own in study[0].data_vars)
    # It takes a dimension whose labels differ from the model's for a changed one.
    assert (np.asarray(study[0].coords["effect"]) == effects["effect"].data).all()


def test_order_and_names_outlast_saving_and_files_hold_plain_numbers(study, tmp_path):
    result = study[1]
    bw.save(result, tmp_path / "ours.nc")
    result.to_netcdf(str(tmp_path / "theirs.nc"), engine="h5netcdf")
    for path in tmp_path.iterdir():
        with xr.open_dataset(path, group="posterior", engine="h5netcdf") as posterior:
            assert posterior["effect"].dtype.kind == "i"
        loaded = bw.load(path)
        assert labels(loaded) == LABELS
        assert list(loaded.posterior.data_vars) == list(result.posterior.data_vars)
    assert labels(pickle.loads(pickle.dumps(result))) == LABELS


def test_reordered_effects_keep_their_names_and_their_meaning(study, tmp_path):
    groups = groups_of(study[1])
    groups["posterior"] = groups["posterior"].isel(effect=[2, 0, 1])
    bw.save(as_fit(groups), tmp_path / "fit.nc")
    loaded = bw.load(tmp_path / "fit.nc")
    assert labels(loaded) == [LABELS[2], *LABELS[:2]]
    xr.testing.assert_allclose(*(bw.predict_shape(own, kind="b") for own in (loaded, study[1])))
