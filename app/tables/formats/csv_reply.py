"""CSV replies that are safe to open in a spreadsheet."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from core.numerics.arrays import Array

# A spreadsheet runs a cell that starts like this as a formula, unless an apostrophe comes first.
# Where it splits lines at semicolons, a cell can also start in the middle of the text.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])|^(?=[\t\r])")
_is_negative = re.compile(r"-(?:[0-9]*[.,])?[0-9]+(?:[eE][-+]?[0-9]+)?").fullmatch


def write_csv(columns: Mapping[str, Array | Sequence[str]]) -> bytes:
    """Write columns as UTF-8 CSV, with numbers at full precision."""
    frame = pl.DataFrame(
        {
            str(place): values if isinstance(values, np.ndarray) else _text_column(values)
            for place, values in enumerate(columns.values())
        }
    )
    # The names go in as a row: made inert, two of them could be the same.
    header = pl.DataFrame([_text_column(list(columns)).to_list()], orient="row")
    return "".join(part.write_csv(include_header=False) for part in (header, frame)).encode()


def inert(text: str) -> str:
    """Put an apostrophe wherever a spreadsheet could take the text for a formula."""
    return text if _is_negative(text) else _FORMULA.sub(r"\1'", text)


def _text_column(texts: Sequence[str]) -> pl.Series:
    written = {text: inert(text) or None for text in set(texts)}
    return pl.Series(list(map(written.get, texts)), dtype=pl.String)
