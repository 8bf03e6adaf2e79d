"""One self-contained HTML page. All text is escaped here."""

import base64
import hashlib
import io
import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image

from bayeswarp._version import __version__
from bayeswarp.io.output import encoded

_MOST_ROWS = 2000
_PICTURE_SCALE = 0.75
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body {font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word}
h1 {font-size: 1.6rem; line-height: 1.25}
h2 {font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #d5dae1}
figure {margin: 1rem 0} img {display: block; max-width: 100%; margin: 0 auto 1rem}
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
.viewer canvas {display: block; width: 100%; height: min(34rem, 75vh, 100vw); cursor: grab;
  touch-action: none; outline: 1px solid #d5dae1}
.viewer canvas:focus {outline: 2px solid #0072b2}
.viewer p {display: flex; flex-wrap: wrap; gap: .3rem 1.2rem; align-items: center; margin: .5rem 0}
.viewer select, .viewer button {font: inherit; max-width: 100%}
.viewer input {vertical-align: middle}
@media print {.scroll {max-height: none; overflow: visible} .viewer {display: none}
  img {break-inside: avoid}}
"""
# Hidden until its script has run, as a mail reader may never run it.
_VIEWER = """<figure class="viewer" hidden>
<p><select aria-label="What to show"></select>
<label><input type="range"> <output></output></label>
<label><input type="checkbox" name="links" checked> links</label>
<label><input type="checkbox" name="labels" checked> labels</label>
<button type="button">Reset view</button></p>
<canvas tabindex="0" role="img" aria-label="The landmarks in 3D. Arrow keys turn them."></canvas>
<p class="legend"></p>
<figcaption>Drag, or use the arrow keys, to turn. To zoom, pinch, press + or −, or click and scroll.
Point at a landmark for its name.</figcaption>
<script type="application/json">{scene}</script></figure>
<script>{script}</script>"""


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


def _image(png: bytes, description: str) -> str:
    """All are shown at one scale, so that their lettering is of one size."""
    width = round(_PICTURE_SCALE * Image.open(io.BytesIO(png)).width)
    source = base64.b64encode(png).decode()
    return f'<img src="data:image/png;base64,{source}" width="{width}" alt="{description}">'


class Page:
    def __init__(self, title: str) -> None:
        self.title = escape(title)
        self.parts = [f"<h1>{self.title}</h1>"]
        self.policy = _POLICY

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

    def figure(self, pngs: Sequence[bytes], caption: str) -> None:
        text = escape(caption)
        images = "".join(_image(png, text) for png in pngs)
        self.parts.append(f"<figure>{images}<figcaption>{text}</figcaption></figure>")

    def viewer(self, scene: dict[str, Any]) -> None:
        """Add the page's one 3D viewer. The policy lets its script run, and no other."""
        script = files("bayeswarp.report").joinpath("viewer.js").read_text("utf-8")
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        self.policy = f"{_POLICY}; script-src 'sha256-{digest}'"
        # With no "<" in it, no name can end the element or open a comment.
        data = json.dumps(scene, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")
        self.parts.append(_VIEWER.format(scene=data, script=script))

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

    def html(self) -> bytes:
        body = "\n".join(self.parts)
        return encoded(
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{self.policy}">\n'
            f"<title>{self.title}</title><style>{_STYLE}</style></head>\n"
            f"<body>{body}\n<footer>bayeswarp {__version__}</footer></body></html>\n"
        )

    def write(self, path: Path) -> None:
        path.write_bytes(self.html())
