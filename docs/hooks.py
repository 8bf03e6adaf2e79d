"""MkDocs hooks that make pages of the README and the notebooks, and typeset the equations."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

ROOT = Path(__file__).resolve().parents[1]
TEX = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    notebooks = sorted(ROOT.glob("notebooks/*.ipynb"))
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    made = {"index.md": readme.replace("](notebooks)", f"](notebooks/{notebooks[0].stem}.md)")}
    for path in notebooks:
        text, resources = MarkdownExporter().from_filename(str(path), {"unique_key": path.stem})
        # Material styles only the tables that have no class.
        text = text.replace('<table border="1" class="dataframe">', "<table>")
        made[f"notebooks/{path.stem}.md"] = text.replace(".ipynb)", ".md)")
        made |= {f"notebooks/{name}": picture for name, picture in resources["outputs"].items()}
    for name, content in made.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_content(content: str, **_: object) -> str:
    """Browsers draw MathML themselves, so the site needs no script and no network."""

    def typeset(match: re.Match[str]) -> str:
        display = "block" if match[1] == "div" else "inline"
        mathml = convert(html.unescape(match[2]), display=display)
        return mathml.replace("<mi>&#x0007E;</mi>", "<mo>∼</mo>")  # \sim is a relation

    return TEX.sub(typeset, content)
