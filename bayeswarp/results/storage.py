"""Save fits, and open them again."""

import io
import os
from pathlib import Path

import xarray as xr

from bayeswarp.base.atomic import write_bytes
from bayeswarp.base.compat import Fit, as_fit
from bayeswarp.base.errors import InputError
from bayeswarp.results.container import checked_groups, safeguarded
from bayeswarp.results.netcdf import groups_from, storable
from bayeswarp.results.presentation import presented


def save(fit: Fit, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a fit to netCDF, completely or not at all.

    The file is an ordinary ArviZ one, and opens under PyMC 5 and 6. Unlike `fit.to_netcdf`, this
    keeps covariates whose names or values netCDF cannot hold.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import bayeswarp as bw
    >>> pair = bw.shapes.squashed_ellipse(12)
    >>> model = bw.first_splitting(*pair, length_scale=0.5, beta=25, noise=0.05)
    >>> fit = bw.fit(model, "map")
    >>> with TemporaryDirectory() as folder:
    ...     bw.save(fit, f"{folder}/fit.nc")
    """
    write_bytes(netcdf_bytes(fit), Path(path), overwrite=overwrite)


def netcdf_bytes(fit: Fit) -> bytes:
    """Made in memory, since HDF5 crashes the process after a failed write."""
    import h5netcdf

    groups, notes = storable(checked_groups(fit))
    with h5netcdf.File(buffer := io.BytesIO(), "w") as file:
        file.attrs.update(notes)
        for name, group in groups.items():
            try:
                group.dump_to_store(xr.backends.H5NetCDFStore(file.create_group(name), mode="w"))
            except (TypeError, ValueError, h5netcdf.CompatibilityError) as error:
                raise InputError(
                    f"The fit's {name} cannot be saved as netCDF ({error}). Any attributes that "
                    "you have added to it must be text or numbers."
                ) from None
    return buffer.getvalue()


def note_seed(fit: Fit, seed: int) -> None:
    """As text, since netCDF's integers are too short for some."""
    fit.posterior.attrs["random_seed"] = str(seed)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a saved fit into memory, as the container that the installed `pm.sample` returns.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import bayeswarp as bw
    >>> pair = bw.shapes.squashed_ellipse(12)
    >>> model = bw.first_splitting(*pair, length_scale=0.5, beta=25, noise=0.05)
    >>> with TemporaryDirectory() as folder:
    ...     bw.save(bw.fit(model, "map"), f"{folder}/fit.nc")
    ...     fit = bw.load(f"{folder}/fit.nc")
    >>> bw.transform(fit, [[0.0, 0.5]]).shape
    (1, 1, 1, 2)
    """
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            groups = groups_from(tree.load())
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is not a saved fit, or is damaged: {error}") from None
    groups = safeguarded(checked_groups(xr.DataTree.from_dict(groups), str(path)))
    return as_fit(groups | {"posterior": presented(groups["posterior"])})
