"""Weka's ARFF, which is CSV below a list of attributes."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace

from app.tables.errors import TableError, damaged, unsupported
from app.tables.formats.charsets import TextFile
from app.tables.formats.delimited import read_delimited
from app.tables.formats.expectation import Expectation
from app.tables.messages import counted
from app.tables.options import ReadOptions, TableLimits
from app.tables.table import Table

ARFF_START = re.compile(r"(?:\s*+%.*+)*+\s*+@(?:relation|attribute)\s", re.IGNORECASE)

_QUOTED = r"""'((?:[^'\\\n]|\\.)*+)'|"((?:[^"\\\n]|\\.)*+)\""""
_ATTRIBUTE = re.compile(rf"\s*@attribute\s+(?:{_QUOTED}|([^\s{{]+))\s*(\S)", re.IGNORECASE)
_CELL = re.compile(rf"(?:^|,)\s*+(?:{_QUOTED}|([^,]*))")
_DATA = re.compile(r"^[ \t]*@data\b.*\n", re.IGNORECASE | re.MULTILINE)


def read_arff(
    text: TextFile, options: ReadOptions, limits: TableLimits, expected: Expectation
) -> Table:
    start = next(text.blocks())
    if not (data := _DATA.search(start)):
        raise damaged("ARFF")
    declarations = start[: data.start()].split("\n")
    attributes = [found for line in declarations if (found := _ATTRIBUTE.match(line))]
    if not attributes:
        raise damaged("ARFF")
    limits.check_columns(len(attributes))
    names = [_text(*found.groups("")[:3]) for found in attributes]
    nominal = [name for name, found in zip(names, attributes, strict=True) if found[4] == "{"]

    def blocks() -> Iterator[str]:
        """Yield the file as CSV, line for line, so that messages give the file's line numbers."""
        rest = text.blocks()
        yield "\n" * (len(declarations) - 1) + _as_csv(names)
        yield _regular(next(rest)[data.end() :])
        yield from map(_regular, rest)

    expected = replace(expected, categorical=[*expected.categorical, *nominal])
    table = read_delimited(blocks, replace(options, delimiter=",", header=True), limits, expected)
    if len(table.names) != len(names):
        raise TableError(
            "ragged_rows",
            f"The file declares {counted(len(names), 'attribute')}, but its rows have "
            f"{counted(len(table.names), 'value')}. Give each row one value for each.",
        )
    return replace(table, categories=tuple(nominal), is_text=False)


def _regular(block: str) -> str:
    if re.search(r"^\s*+\{", block.replace("\n\n", "\n")[:10_000], re.MULTILINE):
        raise unsupported("sparse ARFF; save it with a value in every cell")
    if "'" not in block and "\\" not in block:
        return block
    return "".join(
        line + "\n"
        if line.lstrip()[:1] in "%"
        else _as_csv([_text(*cell) for cell in _CELL.findall(line)])
        for line in block.split("\n")[:-1]
    )


def _text(single: str, double: str, bare: str) -> str:
    return bare.strip() or re.sub(r"\\(.)", r"\1", single or double)


def _as_csv(cells: list[str]) -> str:
    csv.writer(line := io.StringIO(), lineterminator="\n").writerow(cells)
    return line.getvalue()
