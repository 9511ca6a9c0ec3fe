"""Merged cells, which the reader gives as one value and empty cells round it."""

import io
import re
import zipfile
from pathlib import PurePosixPath
from xml.etree import ElementTree

import numpy as np

from app.tables.errors import damaged
from app.tables.formats.xlsx_sizes import column_number, part_blocks
from app.tables.table import Cells

Range = tuple[int, int, int, int]  # top, left, bottom and right, from 0; the last two lie outside

_MERGED = re.compile(
    rb"mergeCell\s+ref\s*=\s*[\"']([A-Z]{1,3})([0-9]{1,7}):([A-Z]{1,3})([0-9]{1,7})"
)


def merged_ranges(data: bytes, sheet: str) -> list[Range]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            part = _sheet_part(archive, sheet)
            found = [m for block in part_blocks(archive, part) for m in _MERGED.findall(block)]
    except (ElementTree.ParseError, LookupError, ValueError):
        raise damaged("xlsx") from None
    return [
        (int(top) - 1, column_number(left) - 1, int(bottom), column_number(right))
        for left, top, right, bottom in found
    ]


def _sheet_part(archive: zipfile.ZipFile, sheet: str) -> zipfile.ZipInfo:
    parts = {part.filename.lower(): part for part in archive.infolist()}
    book, links = (
        ElementTree.fromstring(archive.read(parts[name]))
        for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    sheets = {entry.get("name"): entry.attrib for entry in book.iterfind(".//{*}sheet")}
    [link] = [value for key, value in sheets[sheet].items() if key.endswith("}id")]
    target = {entry.get("Id"): entry.get("Target", "") for entry in links}[link].lower()
    return parts.get(target.lstrip("/")) or parts[str(PurePosixPath("xl", target))]


def fill_merged(columns: list[Cells], ranges: list[Range], margin: int) -> list[Cells]:
    """Fill merged ranges with their values.

    Every value is filled downwards. Only numbers are filled across, since text that spans columns
    is a title or a label.
    """
    height = len(columns[0])
    sources = {}
    room = height * len(columns)
    for top, left, bottom, right in ranges:
        left, right = left - margin, min(right - margin, len(columns))
        if not (0 <= left < right and 0 <= top < height):
            continue
        if (room := room - max(min(bottom, height) - top, 1) * (right - left)) < 0:
            raise damaged("xlsx")  # its ranges overlap
        if left not in sources:
            sources[left] = np.arange(height)
        sources[left][top:bottom] = top
        if not np.isnan(number := columns[left].numbers[top]):
            for cells in columns[left + 1 : right]:
                cells.numbers[top:bottom] = number
    return [cells.take(sources[j]) if j in sources else cells for j, cells in enumerate(columns)]
