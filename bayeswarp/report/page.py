"""One self-contained HTML page. All text is escaped here."""

import base64
from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp._version import __version__

_MOST_ROWS = 2000
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body {font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word}
h1 {font-size: 1.6rem; line-height: 1.25}
h2 {font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #d5dae1}
figure {margin: 1rem 0} img {max-width: 100%}
figcaption, footer {color: #525c6b; font-size: .9rem} footer {margin-top: 2rem}
.box {padding: .6rem 1rem; margin: 1rem 0; border-left: 6px solid #0072b2; background: #eaf4fa}
.box ul {margin: .3rem 0; padding-left: 1.2rem}
.warning {border-color: #e69f00; background: #fdf5e2}
.alarm {border-color: #b3261e; background: #fde9e7; font-size: 1.15rem}
.scroll {max-height: 32rem; overflow: auto; margin: 1rem 0}
table {border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums}
th, td {padding: .2rem .8rem; text-align: left; vertical-align: top;
  border-bottom: 1px solid #e6e9ee}
th {position: sticky; top: 0; background: #f3f5f8} .number {text-align: right}
@media print {.scroll {max-height: none; overflow: visible}}
"""


def _cell(value: Any, digits: int) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return f"{value:.{digits}f}" if isinstance(value, float) else str(value)


def _decimals(column: pd.Series) -> int:
    """Enough to show three figures of the column's spread, or of a typical value if smaller."""
    values = column.to_numpy(float) if column.dtype.kind == "f" else np.empty(0)
    values = values[np.isfinite(values) & (values != 0)]
    if not values.size:
        return 0
    unit = min(np.median(np.abs(values)), np.ptp(values) or np.inf)
    return int(np.clip(2 - np.floor(np.log10(unit)), 0, 12))


class Page:
    def __init__(self, title: str) -> None:
        self.title = escape(title)
        self.parts = [f"<h1>{self.title}</h1>"]

    def heading(self, text: str) -> None:
        self.parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self.parts.append(f"<p>{escape(text)}</p>")

    def items(self, texts: Iterable[str]) -> None:
        self.parts.append(f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>")

    def box(self, kind: str, title: str, texts: Iterable[str] = ()) -> None:
        self.parts.append(f'<div class="box {kind}"><strong>{escape(title)}</strong>')
        if texts := list(texts):
            self.items(texts)
        self.parts.append("</div>")

    def picture(self, png: bytes, caption: str) -> None:
        source, text = base64.b64encode(png).decode(), escape(caption)
        self.parts.append(
            f'<figure><img src="data:image/png;base64,{source}" alt="{text}">'
            f"<figcaption>{text}</figcaption></figure>"
        )

    def table(self, frame: pd.DataFrame, decimals: dict[str, int] | None = None) -> None:
        frame = frame.reset_index(drop=frame.index.names == [None])
        digits = [(decimals or {}).get(name, _decimals(frame[name])) for name in frame]
        styles = [' class="number"' * (dtype.kind in "fi") for dtype in frame.dtypes]

        def row(tag: str, values: Iterable[Any]) -> str:
            cells = zip(values, styles, digits, strict=True)
            inner = (f"<{tag}{style}>{escape(_cell(v, n))}</{tag}>" for v, style, n in cells)
            return f"<tr>{''.join(inner)}</tr>\n"

        head = row("th", (name.replace("_", " ") for name in frame))
        body = "".join(row("td", values) for values in frame[:_MOST_ROWS].itertuples(index=False))
        self.parts.append(f'<div class="scroll" tabindex="0"><table>{head}{body}</table></div>')
        if len(frame) > _MOST_ROWS:
            self.paragraph(f"The first {_MOST_ROWS} of {len(frame)} rows; the CSV has them all.")

    def write(self, path: Path) -> None:
        body = "\n".join(self.parts)
        path.write_text(
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
            f"<title>{self.title}</title><style>{_STYLE}</style></head>\n"
            f"<body>{body}\n<footer>bayeswarp {__version__}</footer></body></html>\n",
            encoding="utf-8",
            errors="replace",
        )
