"""Bytes to text: byte-order marks, UTF-16, legacy code pages and line ends."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import charset_normalizer

from app.tables.errors import TableError, unsupported
from app.tables.formats.expectation import Expectation
from app.tables.messages import quoted

BLOCK_BYTES = 2**22
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What Windows and old Macs save text in, the likeliest first.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1254", "cp1253"),
    *("cp1257", "cp1255", "cp1256", "cp874", "mac_roman", "cp850"),
)
_SNIFFED_BYTES = 4096
_SAMPLED_WORDS = 500
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1e]")
_FIELD = re.compile(rb'[^,;\t\r\n"]+')


@dataclass(frozen=True)
class TextFile:
    """A file that can be decoded as often as needed, a block at a time."""

    stream: IO[bytes]
    charset: str
    warnings: tuple[str, ...] = ()

    def blocks(self) -> Iterator[str]:
        """Yield the text in blocks of complete lines, each of which ends in a line feed."""
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(self.charset)(), True)
        self.stream.seek(0)
        unfinished: list[str] = []
        line = 1
        while True:
            raw = self.stream.read(BLOCK_BYTES)
            try:
                text = decoder.decode(raw, final=not raw)
            except UnicodeError as error:
                before = raw[: getattr(error, "start", 0)]
                raise _undecodable(self.charset, line + before.count(b"\n")) from None
            lines, end, rest = text.rpartition("\n")
            if end:
                yield "".join([*unfinished, lines, end])
                unfinished, line = [], line + text.count("\n")
            unfinished.append(rest)
            if not raw:
                break
        # DOS ends a file with Ctrl-Z.
        if last := "".join(unfinished).rstrip("\x1a"):
            yield last + "\n"


def open_text(stream: IO[bytes], declared: str | None, expected: Expectation) -> TextFile:
    head = stream.read(_SNIFFED_BYTES)
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    charset = marked or declared or _unmarked_utf16(head)
    try:
        start = head.decode(charset or "latin-1", "replace")
    except UnicodeError:
        raise _undecodable(charset or "", 1) from None
    if len(_CONTROL.findall(start)) > len(start) / 25:
        raise unsupported("binary, and no table")
    if charset:
        return TextFile(stream, charset)
    block = _first_block_outside_utf8(stream)
    if block is None:
        return TextFile(stream, "utf-8")

    words = [word for word in dict.fromkeys(_FIELD.findall(block)) if not word.isascii()]
    words = words[:_SAMPLED_WORDS]
    if 2 * sum(_decoded(word, "utf-8") is not None for word in words) >= len(words):
        # UTF-8 with stray bytes, whose line the decoder will name.
        return TextFile(stream, "utf-8")
    charset = _code_page(b"\n".join(words), expected.words)
    warning = (
        f"The file is not UTF-8, and was read as {charset}, which gives "
        f"{quoted(words[0].decode(charset))}. Set `encoding` if that is wrong."
    )
    return TextFile(stream, charset, (warning,))


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _first_block_outside_utf8(stream: IO[bytes]) -> bytes | None:
    stream.seek(0)
    while block := stream.read(BLOCK_BYTES) + stream.readline():
        if not block.isascii() and _decoded(block, "utf-8") is None:
            return block
    return None


def _code_page(sample: bytes, known_words: str) -> str:
    readings = {page: text for page in _CODE_PAGES if (text := _decoded(sample, page))}

    def recognised(page: str) -> int:
        words = re.findall(r"\w+", readings[page].casefold())
        return sum(word in known for word in words if not word.isascii())

    known = set(re.findall(r"\w+", known_words))
    if recognised(familiar := max(readings, key=recognised)):
        return familiar
    # Statistics need prose. For the odd accent in Latin words, looking at the words does better.
    for page in ("cp1252", "cp1250", "mac_roman"):
        if page in readings and _reads_as_latin(readings[page]):
            return page
    guess = charset_normalizer.from_bytes(sample, cp_isolation=list(readings)).best()
    return guess.encoding if guess and guess.encoding in readings else next(iter(readings))


def _reads_as_latin(text: str) -> bool:
    if re.search(r"[^\x00-\x7f]{4}|[a-z][À-Þ][a-z]|[a-z]Ž|[^\W\d][³¹¿¥£][^\W\d]", text):
        return False
    runs = re.findall(r"[^\x00-\x7f]+", text)
    symbols = "€£¥°µ²³±§©®™×–—‘’“”«»…·\u00a0½¼¾¡¿ºª"
    sensible = all(c in symbols or unicodedata.category(c) in ("Ll", "Lu") for c in "".join(runs))
    return sensible and sum(map(len, runs)) <= 2 * len(runs)


def _decoded(raw: bytes, charset: str) -> str | None:
    try:
        return raw.decode(charset)
    except UnicodeDecodeError:
        return None


def _undecodable(charset: str, line: int) -> TableError:
    return TableError(
        "undecodable_text",
        f"Line {line} has bytes that are not {charset.removesuffix('-sig')} text. Save the file "
        "as UTF-8, or set `encoding` to its code page, such as `cp1252`.",
    )
