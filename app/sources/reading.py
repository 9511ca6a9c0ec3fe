"""Reads a source as a sample in memory and a stream of all its other rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, chain
from typing import Any, NamedTuple

import numpy as np

from app.sources.cluster import Here
from app.sources.files import list_files
from app.sources.pieces import Piece, Reader, cut
from app.sources.samples import check_alike, drawn, joined, telling_rows
from app.tables import ColumnChoices, EncodedRows, Encoding, Table, TableError, fit_encoding
from app.tables.errors import no_rows
from app.tables.messages import counted, quoted
from core.data.stream import Stream, Summand
from core.numerics.blocks import OrderedMap

_SAMPLE_CELLS, _FEWEST_SAMPLE_ROWS = 10_000_000, 5000
_MOST_WARNINGS = 10


class Request(NamedTuple):
    source: str
    prefixes: tuple[str, ...]
    reader: Reader
    choices: ColumnChoices
    coded: bool
    sample_rows: int
    seed: int


@dataclass(frozen=True)
class _Share:
    """A piece, and which of its rows are in the sample."""

    piece: Piece
    index: int
    fraction: float
    seed: int
    first: int = 0  # the place of its first row in the source
    telling: tuple[int, ...] = ()  # places in the piece

    def split(self, reader: Reader, *, sampled: bool) -> tuple[Table, int]:
        """Return the piece's sampled rows or its other rows, and its count of all rows."""
        table = self.piece.read(reader)
        is_sampled = drawn(table.n_rows, self.fraction, self.seed, self.index)
        is_sampled[list(self.telling)] = True
        return table.take(is_sampled == sampled), table.n_rows


@dataclass(frozen=True)
class _Others:
    """The rows outside the sample, which a stream reads piece by piece."""

    runner: Here
    shares: list[_Share]
    reader: Reader
    encoding: Encoding

    def total(self, summand: Summand, map_blocks: OrderedMap) -> list[Any]:
        work = partial(_summed, self.reader, self.encoding, summand)
        return self.runner.total(work, self.shares, map_blocks)


def read_source(request: Request, runner: Here) -> tuple[EncodedRows, Stream | None]:
    """Return a source's encoded sample, and a stream of its other rows.

    A source that fits in the sample is read as an upload is, and has no stream.
    """
    reader = request.reader
    files, warnings = list_files(request.source, request.prefixes)
    if not (pieces := [*chain.from_iterable(runner.map(partial(cut, reader), files))]):
        raise no_rows()
    affordable = max(_SAMPLE_CELLS // pieces[0].columns, _FEWEST_SAMPLE_ROWS)
    fraction = min(request.sample_rows, affordable) / max(sum(piece.rows for piece in pieces), 1)
    shares = [_Share(piece, index, fraction, request.seed) for index, piece in enumerate(pieces)]

    tables, sizes = zip(*runner.map(partial(_sampled, reader), shares), strict=True)
    notes = []
    for piece, table in zip(pieces, tables, strict=True):
        check_alike(piece.file.name, table, pieces[0].file.name, tables[0])
        notes += [f"In {quoted(piece.file.name)}: {text}" for text in table.warnings]
    warnings += [*dict.fromkeys(notes)][:_MOST_WARNINGS]
    firsts = accumulate(sizes[:-1], initial=0)
    shares = [replace(share, first=first) for share, first in zip(shares, firsts, strict=True)]
    sample = joined([*map(_placed, shares, tables)])

    def encode(table: Table) -> EncodedRows:
        table = replace(table, warnings=tuple(warnings))
        options, limits = reader.options, reader.limits
        return fit_encoding(table, request.choices, options, limits, coded=request.coded)

    encoded = encode(sample)
    if sample.n_rows == sum(sizes):
        return encoded, None
    if found := [*filter(None, runner.map(partial(_telling, reader, encoded.encoding), shares))]:
        telling = joined(found)
        telling = telling.take(
            telling_rows(telling, encoded.encoding.encode_labelled(telling, reader.options))
        )
        sample, shares = joined([sample, telling]), _with_telling(shares, sizes, telling)
        encoded = encode(sample)
    stream = Stream.counted(_Others(runner, shares, reader, encoded.encoding))
    encoded.warnings.extend(_of_sampling(encoded, len(stream), sum(sizes)))
    return encoded, stream


def _sampled(reader: Reader, share: _Share) -> tuple[Table, int]:
    with share.piece.naming():
        return share.split(reader, sampled=True)


def _placed(share: _Share, table: Table) -> Table:
    """Renumber a piece's rows by their places in the whole source."""
    assert table.rows is not None
    return replace(table, rows=table.rows + share.first)


def _others(reader: Reader, encoding: Encoding, share: _Share) -> tuple[Table, EncodedRows] | None:
    with share.piece.naming():
        table, _ = share.split(reader, sampled=False)
        try:
            return (
                (table, encoding.encode_labelled(table, reader.options)) if table.n_rows else None
            )
        except TableError as error:
            if error.code in ("empty_target", "empty_time"):
                return None
            raise


def _telling(reader: Reader, encoding: Encoding, share: _Share) -> Table | None:
    others = _others(reader, encoding, share)
    return others and _placed(share, others[0].take(telling_rows(*others)))


def _with_telling(shares: list[_Share], sizes: Sequence[int], telling: Table) -> list[_Share]:
    assert telling.rows is not None
    parts = np.split(telling.rows, telling.rows.searchsorted(np.cumsum(sizes[:-1])))
    pairs = zip(shares, parts, strict=True)
    return [replace(share, telling=tuple((rows - share.first).tolist())) for share, rows in pairs]


def _summed(
    reader: Reader, encoding: Encoding, summand: Summand, map_blocks: OrderedMap, share: _Share
) -> Sequence[Any]:
    others = _others(reader, encoding, share)
    return summand(others[1].rows, map_blocks) if others else ()


def _of_sampling(encoded: EncodedRows, streamed: int, all_rows: int) -> list[str]:
    sampled = len(encoded.rows)
    warnings = [
        f"The columns were read, and the model was chosen and scored, on a random {sampled:,} of "
        f"the source's {all_rows:,} rows. Counts in other warnings are of that sample."
    ]
    if lacking := all_rows - sampled - streamed:
        what = (
            "no target, no time or no weight" if encoded.encoding.time else "no target or no weight"
        )
        warnings.append(f"In all, left out {counted(lacking, 'row')} with {what}.")
    if time := encoded.encoding.time:
        warnings.append(
            f"What is learned of {quoted(time.name)} for forecasts, and the step of `horizon`, "
            "come from the sample alone. For short-term forecasts, train on the latest rows."
        )
    return warnings
