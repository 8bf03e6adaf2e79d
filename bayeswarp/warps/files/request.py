"""One request to warp a file."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayeswarp.base.atomic import atomic_paths, writing
from bayeswarp.base.checks import check_choice
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.io.images.image_file import PIXEL, UNITS, length_unit
from bayeswarp.io.libraries import ending, explained
from bayeswarp.results.stored import Stored
from bayeswarp.warps.sample import DRAWS, WarpSample

SYSTEMS = ("LPS", "RAS")
SAY_SYSTEM = "Say which with coordinate_system= or --coordinate-system."


@dataclass(frozen=True)
class Output:
    """A file to be made: written at `scratch`, and known to the user as `path`."""

    path: Path
    scratch: Path

    @property
    def ending(self) -> str:
        return ending(self.path)

    def require(self, endings: Collection[str], what: str) -> None:
        if self.ending not in endings:
            raise InputError(
                f"Cannot write {what} to {self.path}; end the name in one of {', '.join(endings)}."
            )

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yield `scratch`, and report any failure under the user's name for it."""
        with writing(self.path), explained("write", self.path):
            yield self.scratch


@contextmanager
def outputs(inputs: list[Path], results: list[Path], overwrite: bool) -> Iterator[list[Output]]:
    """Files that appear only once all are complete, and never in place of an input."""
    for path in inputs:
        if not path.is_file():
            raise InputError(f"There is no file {path}.")
    taken = {path.resolve() for path in inputs}
    for path in results:
        if path.resolve() in taken:
            raise InputError(f"{path} is named twice; each result needs a file of its own.")
        taken.add(path.resolve())
    with atomic_paths(results, overwrite=overwrite) as scratches:
        yield list(map(Output, results, scratches))


@dataclass(frozen=True)
class FileRequest:
    fit: Fit
    source: Path
    like: Path | None
    options: dict[str, Any]  # inverse, specimen, unseen and progressbar
    # What the user says of landmarks or points whose files do not.
    coordinate_system: str | None
    units: str | None

    def __post_init__(self) -> None:
        if self.coordinate_system is not None:
            check_choice("coordinate_system", self.coordinate_system, SYSTEMS)
        if self.units is not None:
            check_choice("units", self.given_unit or self.units, UNITS)

    @property
    def given_unit(self) -> str | None:
        return PIXEL if self.units in (PIXEL, "pixels") else length_unit(self.units)

    @property
    def axes(self) -> int:
        return Stored.of(self.fit).axes

    @property
    def provenance(self) -> dict[str, Any]:
        """What the files that the landmarks came from said of their units and axes."""
        return Stored.of(self.fit).settings.source

    @property
    def landmark_system(self) -> str:
        """LPS, RAS, or nothing if it is unknown."""
        return self.provenance.get("coordinate_system") or self.coordinate_system or ""

    def sample(self, draws: int | None = DRAWS) -> WarpSample:
        return WarpSample.of(self.fit, draws=draws, **self.options)
