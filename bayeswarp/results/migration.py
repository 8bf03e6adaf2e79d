"""Read what earlier releases saved as today's."""

from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray


def with_spaced_covariates(constants: xr.Dataset) -> xr.Dataset:
    """Left to itself, xarray saves a coordinate with a space in its name as a data variable."""
    by_specimen = (name for name, own in constants.items() if own.dims == ("specimen",))
    return constants.set_coords([name for name in by_specimen if " " in str(name)])


def with_covariate_values(settings: dict[str, Any], design: ndarray) -> dict[str, Any]:
    """Format 1 kept each covariate's coding and not its values, which the design gives back."""
    from scipy.linalg import helmert

    terms = []
    for term in settings["terms"]:
        columns, design = np.split(design, [len(term["centre"])], axis=1)
        if levels := term["levels"]:
            codes = ((columns + term["centre"]) @ helmert(len(levels))).argmax(1)
            values = [levels[code] for code in codes]
        else:
            values = (columns[:, 0] * term["scale"] + term["centre"][0]).tolist()
        terms.append({"name": term["name"], "levels": levels, "values": values})
    return settings | {"terms": terms, "formula_terms": [[term["name"]] for term in terms]}
