"""The settings with which a user settles what a file leaves open."""

import codecs
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from bayeswarp.base.errors import InputError
from bayeswarp.io.limits import MAX_LANDMARKS


@dataclass(frozen=True)
class Options:
    """See `read_landmarks` for the meanings."""

    curves: bool = False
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
