"""What every format's reader returns."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

AXES = ("x", "y", "z")
TRACED_POINTS = 20  # kept of a traced curve: enough for its bends, and few enough to fit quickly
_SEMI = re.compile(r"semi([\W_]?landmark)?", re.I)


@dataclass
class Curve:
    points: np.ndarray
    name: str = ""
    is_closed: bool = False
    labels: list[str] | None = None  # of its points, where they are all that a specimen has
    # Its points are far too many to be landmarks, as when there is one for each pixel.
    is_traced: bool = False
    # Its format copies the landmarks that it runs between as its first and last points.
    joins_landmarks: bool = False


@dataclass
class Specimen:
    """One set of points, with NaN for missing and whatever its file says about it."""

    path: Path
    points: np.ndarray
    name: str = ""
    landmarks: list[str] | None = None
    covariates: dict[str, str] = field(default_factory=dict)
    line: int | None = None
    curves: list[Curve] = field(default_factory=list)
    # Slicer may save a specimen's curves apart from its points; a lone curve has this name there.
    is_curve_file: bool = False
    curve_title: str = ""
    semilandmarks: list[int] = field(default_factory=list)  # the points that its file calls so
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
    # By heading, a table's columns whose values differ from point to point, and so might name them.
    columns: dict[str, list[str]] = field(default_factory=dict)
    # The same specimen in real units, where a file holds that beside its pixels.
    scaled: "Specimen | None" = None
    # Its place in its file, counting those that are left out.
    number: int = 1

    @property
    def parts(self) -> list[np.ndarray]:
        """The landmarks, and the points of each curve."""
        return [self.points, *(curve.points for curve in self.curves)]

    @property
    def is_empty(self) -> bool:
        return not any(map(len, self.parts))

    @property
    def stem(self) -> str:
        """The file's name without its ending, which is double for Slicer's .mrk.json."""
        stem = self.path.stem
        return stem[:-4] if stem.lower().endswith(".mrk") else stem

    @property
    def where(self) -> str:
        line = f", line {self.line}" if self.line else ""
        return f"{self.path}{line}" + (f" ({self.name})" if self.name else "")


def described_as_semi(descriptions: Iterable[str]) -> list[int]:
    """The places of the points that SlicerMorph marks as semilandmarks."""
    return [at for at, text in enumerate(descriptions) if _SEMI.fullmatch(text.strip())]


def from_ras(points: np.ndarray) -> np.ndarray:
    """Convert RAS to LPS; adding zero avoids negative zeros."""
    return points * [-1.0, -1.0, 1.0] + 0.0
