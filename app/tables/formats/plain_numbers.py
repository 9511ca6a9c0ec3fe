"""Turning the plain numbers of a block of text into floats at once, whatever its width."""

import numpy as np
import polars as pl

from app.tables.spelling import PADDING, measurements
from app.tables.table import Cells

# Leading zeros and digits that a float would lose may be part of a code.
_CODE = r"^(?:0[0-9]+|[+-]?[0-9]{16,})$"
_MAYBE_THOUSANDS = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


def split_cells(frame: pl.DataFrame, decimal: str | None) -> list[Cells]:
    """Columns whose cells can only be numbers lose their text; the others are judged later."""
    cell = pl.col("cell")
    stacked = pl.concat([column.alias("cell") for column in frame], rechunk=True)
    facts = (
        stacked.to_frame()
        .select(cell.str.strip_chars(PADDING))
        .select(
            value=cell.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False),
            point=cell.str.contains(".", literal=True).fill_null(False),
            comma=cell.str.contains(",", literal=True).fill_null(False),
            code=cell.str.contains(_CODE).fill_null(False),
            twofold=cell.str.contains(_MAYBE_THOUSANDS).fill_null(False),
        )
    )
    word = facts["value"].is_null().to_numpy(writable=True)
    word[word] = measurements(stacked.filter(word)).is_not_null().to_numpy()

    shape = (frame.width, frame.height)
    value, point, comma, code, twofold = (fact.to_numpy().reshape(shape) for fact in facts)
    numeric = ~(word.reshape(shape) | code).any(axis=1)
    number = ~np.isnan(value)
    marked = {".": (point & number).any(axis=1), ",": (comma & number).any(axis=1)}
    certain = ((point | comma) & number & ~twofold).any(axis=1)

    def cells(j: int, text: pl.Series) -> Cells:
        marks = [mark for mark, columns in marked.items() if columns[j]]
        if numeric[j] and not marks:
            return Cells(value[j])
        if numeric[j] and (marks == [decimal] or (not decimal and len(marks) == 1 and certain[j])):
            return Cells(value[j], decimal=marks[0])
        return Cells.of_text(text)

    return [cells(j, text) for j, text in enumerate(frame)]
