"""The outputpoints.txt of elastix's transformix, of which the OutputPoint of each line is read."""

import re

from bayeswarp.io.numbers import parse_points, split_values
from bayeswarp.io.source import Line, Source, quote
from bayeswarp.io.specimen import Specimen

_OUTPUT = re.compile(r"OutputPoint\s*=\s*\[([^\[\]]*)\]", re.I)
_SIGNATURE = re.compile(r"^[^\S\n]*Point[^\S\n]+\d+[^\S\n]*;[^\S\n]*(In|Out)put", re.I | re.M)


def recognises(source: Source) -> bool:
    return bool(_SIGNATURE.search(source.head))


def read(source: Source) -> list[Specimen]:
    source.check_size(1, source.text.count("OutputPoint"))
    rows = []
    for number, text in source.lines:
        if text.startswith("#"):
            continue
        if len(found := _OUTPUT.findall(text)) != 1:
            raise source.error(f"expected one OutputPoint = [ ... ] in {quote(text)}.", number)
        rows.append(split_values(Line(number, found[0])))
    # These are in ITK's physical space.
    return [
        Specimen(source.path, parse_points(source, rows), coordinate_system="LPS", y_axis="down")
    ]
