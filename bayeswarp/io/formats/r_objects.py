"""Unpack R's .rda and .rds files within the limits, into plain vectors and lists."""

import bz2
import gzip
import lzma
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np

from bayeswarp.base.errors import InputError
from bayeswarp.io.decoding import guess_encoding
from bayeswarp.io.limits import MAX_BYTES, MAX_CELLS, MAX_LINES, MAX_OBJECTS, check_limit
from bayeswarp.io.source import Source

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
# A workspace has a line of its own first. Then come the encoding's letter and the version.
_START = re.compile(
    rb"(RD[XAB][23]\r?\n)?(?P<form>[XAB])\r?\n"
    rb"(?=\0\0\0[\2\3]|[\2\3]\0\0\0|[23]\r?\n\d{6})"
)
# The flags by which a string states its own encoding. R takes its "latin1" to be Windows's.
_MARKED = {4: ("cp1252", "latin-1"), 8: ("utf-8",)}


@dataclass
class RValue:
    """Numbers as a flat array, text as a list of strings, or a list of other values."""

    numbers: np.ndarray | None = None
    text: list[str] | None = None
    items: list["RValue"] | None = None
    attributes: dict[str, "RValue"] = field(default_factory=dict)
    is_s4: bool = False  # Its items are its slots.

    def __len__(self) -> int:
        return len(self.text or self.items or ()) if self.numbers is None else len(self.numbers)

    def attribute(self, name: str) -> "RValue":
        return self.attributes.get(name, RValue())

    @property
    def names(self) -> list[str]:
        names = self.attribute("names").text or []
        return names if len(names) == len(self) else []

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = self.attribute("dim").numbers
        if sizes is None or not np.all(sizes >= 0) or len(sizes) > 9 or sizes.prod() != len(self):
            return ()
        return tuple(map(int, sizes)) if len(self) else ()

    def labels(self, axis: int) -> list[str]:
        """The dimnames of one axis, if it has any."""
        names = (self.attribute("dimnames").items or [])[axis : axis + 1]
        return names[0].cells() if names and len(names[0]) == self.shape[axis] else []

    def item(self, name: str) -> "RValue":
        return dict(zip(self.names, self.items or [], strict=False)).get(name, RValue())

    def inherits(self, name: str) -> bool:
        return any(name in (self.attribute(key).text or ()) for key in ("class", ".S3Class"))

    @property
    def is_table(self) -> bool:
        return self.items is not None and self.inherits("data.frame")

    @property
    def row_names(self) -> list[str]:
        """Empty for a data frame whose rows R only counts, which it stores as NA and the count."""
        if not self.is_table:
            return self.labels(0) if self.shape else self.names
        names = self.attribute("row.names")
        return [] if names.numbers is not None and np.isnan(names.numbers).any() else names.cells()

    @property
    def is_labels(self) -> bool:
        """Whether R's formulas would take the values as groups, whatever they look like."""
        return self.text is not None or self.attribute("levels").text is not None

    def cells(self) -> list[str]:
        """The values as a table would hold them, with NA empty."""
        if self.numbers is None:
            return self.text or [""] * len(self)
        if (levels := self.attribute("levels").text) is not None:
            by_code = dict(enumerate(levels, 1))
            return [by_code.get(code, "") for code in self.numbers.tolist()]
        return ["" if x != x else repr(x).removesuffix(".0") for x in self.numbers.tolist()]


class Variable(NamedTuple):
    path: str  # as R spells it: plethodon$land
    value: RValue
    parent: RValue


def walk(value: RValue, path: str = "", parent: RValue | None = None) -> Iterator[Variable]:
    """Everything in lists and slots at any depth, but for the parts of a phylogeny."""
    yield Variable(path, value, RValue() if parent is None else parent)
    names, sign = value.names, "@" if value.is_s4 else "$"
    for number, item in enumerate([] if value.inherits("phylo") else value.items or []):
        step = sign + names[number] if names and names[number] else f"[[{number + 1}]]"
        yield from walk(item, (path + step).lstrip("$@"), value)


def is_r_data(source: Source) -> bool:
    try:
        return bool(_START.match(_unpacked(source, 32)))
    except InputError:
        return source.path.suffix.lower() in (".rda", ".rdata", ".rds")


def _unpacked(source: Source, size: int) -> bytes:
    for magic, opener in _OPENERS.items():
        if source.data.startswith(magic):
            try:
                with opener(BytesIO(source.data)) as file:
                    return bytes(file.read(size))
            except Exception as error:  # Each of the three has errors of its own.
                raise source.error(f"this compressed R file is damaged ({error}).") from None
    return source.data[:size]


def load(source: Source) -> RValue:
    """Return the object of an .rds file, or a workspace as a named list. No R code is run."""
    data = _unpacked(source, MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise source.error(f"unpacked, this is more than the limit of {MAX_BYTES:,} bytes.")
    start = _START.match(data)
    assert start is not None
    if start["form"] == b"A":
        check_limit(source.where(), data.count(b"\n"), MAX_LINES, "lines")
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # Of tags and attributes that we do not use.
            parser = _limited_parser(source, start["form"], memoryview(data)[start.end() :])
            parsed = parser.parse_all()
            parser.check_complete()
            return _Converter(source, parsed.extra.encoding, parser.accented).plain(parsed.object)
    except InputError:
        raise
    except RecursionError:
        cause = "this R file is nested too deeply or has too many variables"
    except Exception as error:  # rdata fails in many ways at damage, and at what it lacks.
        cause = f"this R file is damaged, or holds what cannot be read ({error!r:.80})"
    raise source.error(f"{cause}; save what is needed alone with saveRDS.")


def _limited_parser(source: Source, form: bytes, data: memoryview) -> Any:
    """rdata's own entry points have no limits, and a few bytes can declare gigabytes."""
    from rdata.parser import DEFAULT_ALTREP_MAP, _ascii, _binary, _xdr

    base: Any = {b"X": _xdr.ParserXDR, b"A": _ascii.ParserASCII, b"B": _binary.ParserBinary}[form]

    class Limited(base):
        objects = values = 0
        accented = b""  # a sample of the strings that are not UTF-8

        def charge(self, objects: int = 0, values: int = 0) -> None:
            self.objects, self.values = self.objects + abs(objects), self.values + abs(values)
            check_limit(source.where(), self.objects, MAX_OBJECTS, "R objects")
            check_limit(source.where(), self.values, MAX_CELLS, "values")

        def parse_R_object(self, *args: Any, **keywords: Any) -> Any:
            self.charge(objects=1)
            return super().parse_R_object(*args, **keywords)

        def parse_string(self, length: int) -> bytes:
            string: bytes = super().parse_string(length)
            if len(self.accented) < 2**16 and _decoded(string, "utf-8") is None:
                self.accented += b" " + string
            return string

        def _parse_array_values(self, dtype: Any, length: int) -> Any:
            self.charge(values=length)
            return super()._parse_array_values(dtype, length)

        def _parse_bytecode(self, references: Any, repeats: Any = None) -> Any:
            if repeats is None:
                self.charge(objects=(count := self.parse_int()))
                repeats = [None] * count
            return super()._parse_bytecode(references, repeats)

        def expand_altrep_to_object(self, info: Any, state: Any) -> Any:
            if isinstance(state.value, np.ndarray):  # A sequence: its length, start and step.
                length, start, step = state.value
                self.charge(values=int(length))
                # rdata cuts short a sequence that counts down, so it is asked only for the type.
                kind, _ = super().expand_altrep_to_object(info, replace(state, value=np.ones(3)))
                return kind, start + step * np.arange(int(length))
            if _target(info.value[0]).value.value == b"deferred_string":
                self.charge(objects=len(numbers := state.value[0].value))
                kind, strings = super().expand_altrep_to_object(info, state)
                # rdata spells NA as "nan".
                for place in np.flatnonzero(np.ma.filled(np.isnan(numbers), True)):
                    strings[place].value = None
                return kind, strings
            return super().expand_altrep_to_object(info, state)

    return Limited(data, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)


def _target(node: Any) -> Any:
    return node.referenced_object or node


def _decoded(string: bytes, *encodings: str | None) -> str | None:
    for encoding in filter(None, encodings):
        with suppress(LookupError, ValueError):
            return string.decode(encoding)
    return None


@dataclass
class _Converter:
    source: Source
    stated: str | None  # the encoding of unmarked strings, which format 2 does not record
    accented: bytes

    @cached_property
    def guessed(self) -> str:
        encoding = guess_encoding(self.accented)
        self.source.notice("The encoding was guessed; set encoding if names look wrong", encoding)
        return encoding

    def text(self, node: Any) -> str:
        """Nothing is replaced, which would merge labels that differ only by an accent."""
        string, chosen = node.value or b"", self.source.options.encoding
        if string.isascii():
            return string.decode()
        if text := _decoded(string, *_MARKED.get(node.info.gp & sum(_MARKED), ()), chosen):
            return text
        if chosen:
            raise self.source.error(f"{string!r:.40} is not {chosen} text; set encoding.")
        text = _decoded(string, self.stated, "utf-8")
        return text or _decoded(string, self.guessed) or string.decode("latin-1")

    def pairs(self, node: Any) -> dict[str, RValue]:
        found = {}
        while node is not None and node.info.type.name == "LIST":
            name = self.text(_target(node.tag).value) if node.tag else ""
            found[name], node = self.plain(node.value[0]), node.value[1]
        return found

    def plain(self, node: Any) -> RValue:
        """Functions, environments and the like become empty values."""
        kind = node.info.type.name
        if kind in ("LIST", "S4"):
            pairs = self.pairs(node if kind == "LIST" else node.attributes)
            if kind == "S4":
                pairs.pop("class", None)
            names = {"names": RValue(text=list(pairs))}
            return RValue(items=list(pairs.values()), attributes=names, is_s4=kind == "S4")
        if kind in ("REAL", "INT"):
            value = RValue(numbers=np.ma.filled(node.value.astype(float), np.nan))
        elif kind == "LGL":
            words = {True: "TRUE", False: "FALSE", None: ""}
            value = RValue(text=[words[flag] for flag in node.value.tolist()])
        elif kind == "STR":
            value = RValue(text=[self.text(string) for string in node.value])
        elif kind == "VEC":
            value = RValue(items=[self.plain(item) for item in node.value])
        else:
            return RValue()
        value.attributes = self.pairs(node.attributes)
        return value
