"""The order and the labels under which ArviZ shows a posterior.

PyMC's predictive calls need every free variable to stay in it, and users read the rest by name. So
none is left out, and those that answer a user's question come first.
"""

import json

import numpy as np
import xarray as xr

from bayeswarp.base.settings import RESULTS

# ArviZ 1.3's summary orders a variable's values by where the whole posterior first uses each
# dimension, but its labels by the variable's own dimensions. They agree for an answer with a
# dimension before `landmark` only if it comes first.
_ANSWERS = ("effects", "path", *RESULTS)
_DETAILS = ("rater_bias", "fitted")
_EFFECT, _NAMES = "effect", "effect_names"


class NamedNumber(int):
    """It is printed with its name. Text would not do: users and the model select by number."""

    name: str

    def __repr__(self) -> str:
        return f"{int(self)} ({self.name})"


def _named(number: int, name: str) -> NamedNumber:
    label = NamedNumber(number)
    label.name = name
    return label


def presented(posterior: xr.Dataset, effect_names: list[str] | None = None) -> xr.Dataset:
    """The names are kept in an attribute, from which a saved fit gets them back."""
    scalars = [name for name, own in posterior.data_vars.items() if own.ndim == 2]
    is_plain_pair = "start" in posterior and "path" not in posterior
    answers = ("fitted", *_ANSWERS) if is_plain_pair else _ANSWERS
    first = [name for name in (*answers, *scalars, *_DETAILS) if name in posterior.data_vars]
    order = dict.fromkeys([*first, *posterior.data_vars])
    variables = {name: posterior[name].variable for name in order}
    posterior = xr.Dataset(variables, posterior.coords, posterior.attrs)
    if effect_names:
        posterior.attrs[_NAMES] = json.dumps(effect_names)
    if _NAMES not in posterior.attrs or _EFFECT not in posterior.dims:
        return posterior
    names = dict(enumerate(json.loads(posterior.attrs[_NAMES])))
    numbers = posterior[_EFFECT].values.tolist()
    if not names.keys() >= set(numbers):  # the user has given them other labels
        return posterior
    labels = np.array([_named(number, names[number]) for number in numbers], object)
    return posterior.assign_coords({_EFFECT: labels})


def with_plain_numbers(group: xr.Dataset) -> xr.Dataset:
    """As files hold them."""
    labels = group[_EFFECT].values.flat if _EFFECT in group.coords else ()
    if any(isinstance(label, NamedNumber) for label in labels):
        return group.assign_coords({_EFFECT: group[_EFFECT].variable.astype(int)})
    return group
