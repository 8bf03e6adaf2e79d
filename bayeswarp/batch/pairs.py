"""The pairs of a batch: their names, their landmarks, and a safe folder name for each."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from bayeswarp.base.errors import InputError
from bayeswarp.geometry.landmarks import as_pair
from bayeswarp.io import read_pair
from bayeswarp.io.collect import as_path
from bayeswarp.io.options import Options
from bayeswarp.io.source import Source
from bayeswarp.io.tables import workbook
from bayeswarp.io.tables.delimited import split_text

_PLAIN = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)$)\w[\w-]{0,59}", re.I)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def file_name(name: str) -> str:
    """The name if it is plain; otherwise its plain characters and a hash, to stay distinct."""
    if _PLAIN.fullmatch(name):
        return name
    stem = re.sub(r"[^\w-]+", "_", name).strip("_-")[:50] or "pair"
    return f"{stem}-{digest(name)[:8]}"


def check_names(names: list[str], kind: str) -> None:
    # Many file systems ignore case and accents' encoding.
    files = [unicodedata.normalize("NFC", file_name(name)).casefold() for name in names]
    counts = Counter(files)
    for name, file in zip(names, files, strict=True):
        if counts[file] > 1:
            raise InputError(f"More than one {kind} is called {name!r}; give each its own name.")


@dataclass(frozen=True)
class Pair:
    name: str
    reference: Any  # a path, or landmarks
    target: Any

    @property
    def folder(self) -> str:
        return file_name(self.name)

    def read(self, options: dict[str, Any]) -> Any:
        if self.reference is None:
            raise InputError("No reference is given.")
        if isinstance(self.reference, str | PathLike):
            return read_pair(self.reference, self.target, **options)
        return as_pair(self.reference, self.target)


def list_pairs(given: Any) -> list[Pair]:
    if isinstance(given, Mapping):
        if odd := [name for name, both in given.items() if isinstance(both, str) or len(both) != 2]:
            raise InputError(f"Pair {odd[0]!r} must be (reference, target).")
        pairs = [Pair(str(name), *both) for name, both in given.items()]
    else:
        pairs = _read_table(as_path(given))
    if not pairs:
        raise InputError("There are no pairs to register.")
    check_names([pair.name for pair in pairs], "pair")
    return pairs


def _read_table(path: Path) -> list[Pair]:
    source = Source(path, Options())
    if workbook.recognises(source):
        rows = next(iter(workbook.read_sheets(source).values()))
    else:
        rows = split_text(source, numeric=False)
    while rows and "reference" not in map(str.casefold, rows[0].cells):
        rows = rows[1:]
    if not rows:
        raise source.error("needs a header with the columns reference, target and optionally name.")
    headings, entries = [cell.casefold() for cell in rows[0].cells], []
    for line, cells in rows[1:]:
        if any(cells[len(headings) :]):
            raise source.error("this row has more cells than the header.", line)
        row = dict(zip(headings, cells, strict=False))
        entries.append((row.get("name"), [row.get("reference", ""), row.get("target", "")]))

    stems = ["-to-".join(Path(cell).stem for cell in files if cell) for _, files in entries]
    counts = Counter(map(str.casefold, stems))
    pairs = []
    for (name, files), stem in zip(entries, stems, strict=True):
        default = stem if counts[stem.casefold()] == 1 else " to ".join(filter(None, files))
        paths = (path.parent / Path(cell).expanduser() if cell else None for cell in files)
        pairs.append(Pair(name or default, *paths))
    return pairs
