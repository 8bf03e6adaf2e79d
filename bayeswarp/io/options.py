"""The settings with which a user settles what a file leaves open."""

import codecs
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from bayeswarp.base.errors import InputError
from bayeswarp.io.limits import MAX_LANDMARKS


@dataclass(frozen=True)
class Options:
    """See `read_landmarks` for the meanings."""

    curves: bool = False
    curve_points: int | Mapping[str, int] | None = None
    dimensions: int | None = None
    missing: float | Sequence[float] | None = None
    scale: bool = True
    match: str = "auto"
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    covariate_key: str | None = None
    keep_labels: str | Sequence[str] = ()
    landmark_key: str | None = None
    rows: str | None = None
    variable: str | None = None
    max_landmarks: int = MAX_LANDMARKS

    def __post_init__(self) -> None:
        choices = {
            "dimensions": (2, 3, None),
            "match": ("auto", "name", "order"),
            "decimal": (".", ",", None),
            "rows": ("specimens", "landmarks", None),
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                raise InputError(f"{name} must be one of {allowed}, not {getattr(self, name)!r}.")
        for name in ("covariate_key", "landmark_key", "variable"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name} must be a name, not {getattr(self, name)!r}.")
        labels = self.keep_labels
        if not isinstance(labels, Collection) or not all(isinstance(x, str) for x in labels):
            raise InputError(f"keep_labels must be text, such as ['NA'], not {labels!r}.")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
            except LookupError:
                raise InputError(f"There is no encoding called {self.encoding!r}.") from None
        if self.missing is not None:
            try:
                np.asarray(self.missing, dtype=float)
            except (TypeError, ValueError):
                raise InputError(f"missing must be numbers, not {self.missing!r}.") from None
        if (given := self.curve_points) is not None:
            counts = given if isinstance(given, Mapping) else {"every curve": given}
            if not all(
                isinstance(name, str) and name and isinstance(count, Integral) and int(count) > 2
                for name, count in counts.items()
            ):
                raise InputError(
                    "curve_points must be a whole number of at least 3, or such a number for each "
                    f"curve's name, as in {{'jaw': 20}}; not {given!r}."
                )
            object.__setattr__(self, "curves", True)

    @property
    def has_placeholders(self) -> bool:
        """Whether any number may be other than a position, which `missing=()` denies."""
        return self.missing is None or bool(np.size(self.missing))
