"""Write tables whose text a spreadsheet will not run as formulas."""

import os
import re
from typing import TYPE_CHECKING, Any

from bayeswarp.io.output import write_text

if TYPE_CHECKING:
    import pandas as pd

# Text that already has apostrophes in front gains one too, so that reading can undo it exactly.
_FORMULA = re.compile(r"'*[=+\-@\t\r\n]")


def neutralise(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def restore(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_table(
    dataframe: "pd.DataFrame", path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write a table as UTF-8 CSV, completely or not at all.

    Text that begins with ``=``, ``+``, ``-``, ``@``, a tab or a line break gets an apostrophe in
    front, so that spreadsheets keep it as text. Numbers are written in full.

    Parameters
    ----------
    dataframe
        The table. Its index is written too, unless it is unnamed whole numbers.
    path
        The file to write.
    overwrite
        Whether an existing file may be replaced.
    """
    write_text(csv_text(dataframe), path, overwrite=overwrite)


def csv_text(dataframe: "pd.DataFrame") -> str:
    index = dataframe.index
    if index.name is not None or index.dtype.kind not in "iu":
        names = [name or "" for name in index.names]
        dataframe = dataframe.reset_index(names=names, allow_duplicates=True)
    table = dataframe.rename(columns=neutralise)
    table = table.rename_axis(columns=[None] * table.columns.nlevels)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biufcmM":
            cells = table.iloc[:, position].astype(object)
            # Mapping would infer a type, and turn whole numbers beside a gap into floats.
            safe = type(cells)(list(map(neutralise, cells)), index=cells.index, dtype=object)
            table.isetitem(position, safe)
    # Python 3.11 quotes a carriage return in a cell only if the line ending has one.
    return table.to_csv(index=False, lineterminator="\r\n")
