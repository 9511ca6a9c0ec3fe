"""Telling what a file is by its content, since its name and its declared type often lie."""

import gzip
import io
import re
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO

from app.tables.encoding.encoding import Encoding
from app.tables.errors import damaged, no_rows, unsupported
from app.tables.formats.arff import ARFF_START, read_arff
from app.tables.formats.charsets import open_text
from app.tables.formats.delimited import read_delimited
from app.tables.formats.expectation import Expectation
from app.tables.formats.json_rows import read_json
from app.tables.formats.parquet import read_parquet
from app.tables.formats.xlsx import read_xlsx
from app.tables.options import DEFAULT_LIMITS, DETECT, ReadOptions, TableLimits
from app.tables.table import Table

_BLOCK_BYTES = 2**20
_GZIP = b"\x1f\x8b"
_OTHER_FORMATS = {
    _GZIP: "gzipped twice",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (xls), or one with a password",
    b"%PDF-": "a PDF document",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"\xfd7zXZ": "compressed with xz",
    b"ARROW1": "an Arrow file",
    b"\x93NUMPY": "a NumPy array",
    b"SQLite format": "an SQLite database",
}
_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_MARKUP_START = re.compile(r"\s*<(\?xml|!doctype|html|table)", re.IGNORECASE)


def read_file(
    source: Path | bytes,
    options: ReadOptions = DETECT,
    limits: TableLimits = DEFAULT_LIMITS,
    *,
    filename: str | None = None,
    encoding_hint: Encoding | None = None,
    target: str | None = None,
    categorical: Sequence[str] = (),
) -> Table:
    """Read a table for the training fields given, or for the model whose encoding is the hint."""
    expected = Expectation(encoding_hint, target, categorical)
    with _unpacked(source, limits) as stream:
        magic = stream.read(16)
        stream.seek(0)
        if magic.startswith(b"PAR1") and not magic.decode("latin-1")[4:5].isprintable():
            return read_parquet(stream.read(), limits)
        if magic.startswith(b"PK\x03\x04"):
            return read_xlsx(stream.read(), options, limits, expected)
        for signature, what in _OTHER_FORMATS.items():
            if magic.startswith(signature):
                raise unsupported(what)

        text = open_text(stream, options.encoding, expected)
        start = next(text.blocks(), "")
        if not start:
            raise no_rows()
        if _MARKUP_START.match(start):
            raise unsupported("HTML or XML")
        named_json = re.search(r"\.(json|jsonl|ndjson)(\.gz)?$", (filename or "").lower())
        if _JSON_START.match(start) or (named_json and re.match(r"\s*[\[{/`]", start)):
            table = read_json("".join(text.blocks()), limits)
        elif ARFF_START.match(start):
            table = read_arff(text, options, limits, expected)
        else:
            table = read_delimited(text.blocks, options, limits, expected)
        return replace(table, warnings=(*text.warnings, *table.warnings))


@contextmanager
def _unpacked(source: Path | bytes, limits: TableLimits) -> Iterator[IO[bytes]]:
    """Open a file, and decompress it if it is gzipped, but never beyond the size limit."""
    with ExitStack() as stack:
        stream: IO[bytes] = (
            stack.enter_context(source.open("rb"))
            if isinstance(source, Path)
            else io.BytesIO(source)
        )
        limits.check_bytes(stream.seek(0, io.SEEK_END))
        stream.seek(0)
        gzipped = stream.read(2) == _GZIP
        stream.seek(0)
        if gzipped:
            packed = stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb"))
            stream = stack.enter_context(tempfile.SpooledTemporaryFile(16 * _BLOCK_BYTES))
            try:
                while block := packed.read(_BLOCK_BYTES):
                    limits.check_bytes(stream.tell() + len(block))
                    stream.write(block)
            except (gzip.BadGzipFile, EOFError, zlib.error):
                raise damaged("gzip") from None
            stream.seek(0)
        yield stream
