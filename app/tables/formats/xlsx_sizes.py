"""Refusing a workbook that would unpack past the limit, before its reader tries.

Three things grow: the zipped parts; the grid, which the reader lays out in full between the
furthest cells; and shared texts, which are stored once however many cells show them.
"""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import cache

from app.tables.errors import damaged, unsupported
from app.tables.options import TableLimits

_BLOCK_BYTES = 2**20
# What the reader spends on each place in the grid, filled or not.
_BYTES_PER_PLACE = 32
_ROW_OR_CELL = re.compile(
    rb"<(?:\w+:)?(row|c)(?=[\s>/])(?:[^<>]*?\sr\s*=\s*[\"']([A-Za-z]*)([0-9]*))?[^<>]*?(/?)>"
)
_SHARED_INDEX = re.compile(rb"\st\s*=\s*[\"']s[\"'][^<>]*>\s*<(?:\w+:)?v>([0-9]{1,9})<")
_DECLARED_COUNT = re.compile(rb"uniqueCount\s*=\s*[\"']([^\"']+)")
_SHARED_END = re.compile(rb"</(?:\w+:)?si\s*>|<(?:\w+:)?si\s*/>")


def check_workbook(data: bytes, limits: TableLimits) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = archive.infolist()
            names = [part.filename.lower() for part in parts]
            if "xl/workbook.xml" not in names or "xl/workbook.bin" in names:
                raise unsupported("a zip archive, but no xlsx workbook")
            limits.check_bytes(sum(part.file_size for part in parts))
            shared = [p for p in parts if p.filename.lower().endswith("sharedstrings.xml")]
            lengths = [n for p in shared for n in _shared_lengths(part_blocks(archive, p), limits)]
            for part in parts:
                _check_sheet(part_blocks(archive, part), lengths, limits)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError):
        raise damaged("xlsx") from None


def part_blocks(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> Iterator[bytes]:
    """Yield a part's bytes in blocks that end at a closing tag, which also checks its size."""
    if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("no spreadsheet compresses like this")
    held: list[bytes] = []
    with archive.open(part) as stream:
        while block := stream.read(_BLOCK_BYTES):
            cut = block.find(b">", block.rfind(b"</")) + 1 if b"</" in block else 0
            if cut:
                yield b"".join([*held, block[:cut]])
                held = []
            held.append(block[cut:])
    yield b"".join(held)


def _shared_lengths(blocks: Iterator[bytes], limits: TableLimits) -> Iterator[int]:
    unfinished = 0
    for block in blocks:
        # The reader reserves room for the declared count, and aborts the process if it cannot.
        for count in _DECLARED_COUNT.findall(block):
            limits.check_bytes(int(count) * _BYTES_PER_PLACE)
        *texts, rest = _SHARED_END.split(block)
        for text in texts:
            yield unfinished + len(text)
            unfinished = 0
        unfinished += len(rest)


def _check_sheet(blocks: Iterator[bytes], shared_lengths: list[int], limits: TableLimits) -> None:
    numbered = cache(column_number)
    row = column = rows = columns = text_bytes = 0
    for block in blocks:
        for tag, letters, digits, is_empty in _ROW_OR_CELL.findall(block):
            if tag == b"row":
                row, column = int(digits) if digits else row + 1, 0
                continue
            column = numbered(letters) if letters else column + 1
            if not is_empty:
                rows, columns = max(rows, int(digits) if digits else row), max(columns, column)
        indexes = map(int, _SHARED_INDEX.findall(block))
        text_bytes += sum(shared_lengths[i] for i in indexes if i < len(shared_lengths))
        limits.check_bytes(max(rows * columns * _BYTES_PER_PLACE, text_bytes))


def column_number(letters: bytes) -> int:
    if len(letters) > 3:
        raise ValueError("past the last column")
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number
