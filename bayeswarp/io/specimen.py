"""What every format's reader returns."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

AXES = ("x", "y", "z")


@dataclass
class Specimen:
    """One set of points, with NaN for missing and whatever its file says about it."""

    path: Path
    points: np.ndarray
    name: str = ""
    landmarks: list[str] | None = None
    covariates: dict[str, str] = field(default_factory=dict)
    line: int | None = None
    curves: list[np.ndarray] = field(default_factory=list)
    closed_curves: tuple[int, ...] = ()  # their places among those
    curve_labels: list[str] | None = None  # of all their points, where a file gives them
    scale: float | None = None
    is_tps: bool = False
    coordinate_system: str = ""
    units: str = ""
    # Values that stand for a missing point in this format, besides the usual ones.
    missing_codes: tuple[float, ...] = ()
    # The file declares that it uses no such codes at all.
    literal: bool = False
    # Its covariates come from a table of the kind in which 1.250 may hold thousands.
    semicolons: bool = False
    y_axis: str = ""  # up or down
    # Names in words for landmarks that are also numbered.
    descriptions: list[str] | None = None
    # The same specimen in real units, where a file holds that beside its pixels.
    scaled: "Specimen | None" = None
    # Its place in its file, counting those that are left out.
    number: int = 1

    @property
    def is_empty(self) -> bool:
        return not len(self.points) and not any(map(len, self.curves))

    @property
    def stem(self) -> str:
        """The file's name without its ending, which is double for Slicer's .mrk.json."""
        stem = self.path.stem
        return stem[:-4] if stem.lower().endswith(".mrk") else stem

    @property
    def where(self) -> str:
        line = f", line {self.line}" if self.line else ""
        return f"{self.path}{line}" + (f" ({self.name})" if self.name else "")


def from_ras(points: np.ndarray) -> np.ndarray:
    """Convert RAS to LPS; adding zero avoids negative zeros."""
    return points * [-1.0, -1.0, 1.0] + 0.0
