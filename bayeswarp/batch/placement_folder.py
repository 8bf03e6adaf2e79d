"""The folder that `place_landmarks` fills. People correct its files, so an edited one is kept."""

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from bayeswarp._version import __version__
from bayeswarp.base.atomic import put_in_place, scratch_folder, writing
from bayeswarp.base.messages import warn_of_data
from bayeswarp.batch.pairs import file_name
from bayeswarp.geometry.landmarks import listed
from bayeswarp.io.collect import as_path
from bayeswarp.io.output import encoded
from bayeswarp.report.folder import check_folder, read_record
from bayeswarp.studies.placed import FAILED

REPORT, CHECK, SLICER = "report.html", "check.csv", "landmarks"
_FILES = (REPORT, CHECK, "landmarks.csv", "regions.csv", "summary.csv", "dense.csv", "placed.nc")
_RECORD = "placement.json"


def _slicer_file(name: str) -> str:
    return f"{SLICER}/{file_name(name)}.mrk.json"


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@dataclass(frozen=True)
class PlacementFolder:
    path: Path
    overwrite: bool

    @classmethod
    def checked(
        cls, out: str | os.PathLike[str], targets: list[str], overwrite: bool
    ) -> "PlacementFolder":
        folder = cls(as_path(out), overwrite)
        ours = {*folder._written, _RECORD} if folder._written else set()
        names = {*_FILES, _RECORD, *map(_slicer_file, targets)} - ours
        check_folder(folder.path, sorted(names), overwrite)
        for inner in (folder.matches, folder.path / SLICER):
            check_folder(inner, (), overwrite)
        return folder

    @property
    def matches(self) -> Path:
        return self.path / "matches"

    @property
    def _written(self) -> dict[str, str]:
        """The checksum of each file as it was written."""
        return read_record(self.path, _RECORD).get("files", {})

    def write(self, placed: xr.Dataset, doubts: list[str]) -> None:
        from bayeswarp.report.placement import placement_files, slicer_text  # it loads the plots

        files = placement_files(placed, doubts)
        names = placed.specimen.values.tolist()
        for name in placed.specimen.values[placed["status"] != FAILED].tolist():
            files[_slicer_file(name)] = encoded(slicer_text(placed, name))

        record = self._written
        earlier = [own for own in (*_FILES, *map(_slicer_file, names)) if own in record]
        earlier = [own for own in earlier if (self.path / own).is_file()]
        edited = [
            own for own in earlier if _checksum((self.path / own).read_bytes()) != record[own]
        ]
        kept = [] if self.overwrite else edited
        files = {name: content for name, content in files.items() if name not in kept}
        stale = [self.path / name for name in earlier if name not in (*files, *kept)]
        record |= {name: _checksum(content) for name, content in files.items()}
        files[_RECORD] = encoded(json.dumps({"bayeswarp": __version__, "files": record}, indent=1))

        with writing(self.path):
            (self.path / SLICER).mkdir(parents=True, exist_ok=True)
        with scratch_folder(self.path, self.path) as stage:
            moves = {self.path / name: stage / Path(name).name for name in files}
            with writing(self.path):
                for scratch, content in zip(moves.values(), files.values(), strict=True):
                    scratch.write_bytes(content)
            put_in_place(moves, stale)
        if kept:
            warn_of_data(
                f"These files in {self.path} were edited, so they are kept as they are: "
                f"{listed(kept)}. To replace them, pass overwrite=True (--overwrite)."
            )
