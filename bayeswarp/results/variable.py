"""One quantity of a fit, whether it has draws or a single value."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy import ndarray

SAMPLE_DIMS = ("chain", "draw")


@dataclass(frozen=True)
class Variable:
    labelled: xr.DataArray
    count: int  # of the fit's draws, over all chains

    @property
    def is_drawn(self) -> bool:
        """Whether the fit keeps a value for each draw."""
        return "draw" in self.labelled.dims

    @property
    def mean(self) -> ndarray:
        return self.labelled.mean([d for d in SAMPLE_DIMS if d in self.labelled.dims]).to_numpy()

    @property
    def draws(self) -> ndarray:
        """With chains and draws on one leading axis. A single value is repeated."""
        if not self.is_drawn:
            return np.broadcast_to(self.labelled.to_numpy(), (self.count, *self.labelled.shape))
        values = self.labelled.transpose(*SAMPLE_DIMS, ...).to_numpy()
        return values.reshape(-1, *values.shape[2:])
