"""Rows that sum up other rows: totals, subtotals, averages and the like.

A row is compared with the rows just above it, those just below it, and all of them. Each column
in which it equals their sum or mean is evidence, in digits that chance would not have matched.
The less its label says, the more digits a row needs. Subtotals must also, between them, account
for most of the table.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from app.tables.table import Cells, Table
from core.numerics.arrays import Array, Indices, Mask

_TOTALS = (
    r"(?:grand|sub)?[- ]?tota(?:ls?|le|al|ux)|sum(?:s|me|ma|mary)?|soma|gesamt\w*|zwischensumme"
    r"|insgesamt|ergebnis|razem|toplam|итого|всего|[合小総总]?[計计]|합계"
)
_STATISTICS = (
    r"all|overall|ensemble|mean|averages?|avg|moyenne|mittelwert|durchschnitt|promedio|m[eé]dia"
    r"|gemiddelde|среднее|平均|median|min(?:imum)?|max(?:imum)?|st(?:d|andard)?[ .]?dev(?:iation)?"
    r"|std|sd|variance|count"
)
# A label of each grade matches the patterns of the grades below.
_LABELS = (
    rf"(?i)\b(?:{_TOTALS}|{_STATISTICS})\b",
    rf"(?i)^\W*(?:{_TOTALS}|{_STATISTICS})\W*$",
    rf"(?i)^\W*(?:{_TOTALS})\W*$",
)
_MENTION, _STATISTIC, _TOTAL = 1, 2, 3
_MOST_COLUMNS = 12
_MOST_LEVELS = 4  # of subtotals within subtotals
_END_ROWS = 3
_SAMPLE = 500
_DIGITS_NEEDED = np.array([3.5, 2.0, 1.0, 0.3])  # by the grade of a row's label
_DIGITS_ALONE = 6.0


def total_rows(table: Table, amounts: Mapping[str, Array]) -> tuple[Mask, Mask]:
    """Return masks of the rows that total others, and of those labelled so that do not."""
    count = table.n_rows
    found = np.zeros(count, dtype=bool)
    columns = list(amounts.values())
    if count < 4 or not columns:
        return found, found
    if len(columns) > _MOST_COLUMNS:
        columns = columns[: _MOST_COLUMNS // 2] + columns[-_MOST_COLUMNS // 2 :]
    labels, odd = np.zeros(count, dtype=np.intp), np.zeros(count, dtype=np.intp)
    for name, cells in table.columns.items():
        if cells.text is not None:
            grades, is_odd = _labels(cells, amounts.get(name))
            labels, odd = (
                np.maximum(labels, grades),
                np.maximum(odd, is_odd * (1 if name in amounts else 2)),
            )
        elif 0 < np.count_nonzero(missing := np.isnan(cells.numbers)) <= count / 3:
            odd = np.maximum(odd, missing)
    steps = np.array([_step(column) for column in columns])

    rows = np.arange(count)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_LEVELS):
            left = columns if len(rows) == count else [column[rows] for column in columns]
            new = _Sums(left, steps).totals(labels[rows], odd[rows])
            if not len(new) or len(rows) - len(new) < 2:
                break
            found[rows[new]] = True
            rows = np.delete(rows, new)
    doubtful = (labels == _TOTAL) & ~found
    return found, doubtful & (doubtful.sum() <= min(_END_ROWS, count / 10))


def _labels(cells: Cells, amounts: Array | None) -> tuple[Indices, Mask]:
    """Grade how plainly each cell names a total, and mark the cells that are out of place."""
    text = cells.text_or_nulls()
    if amounts is not None:
        text = text.set(pl.Series(~np.isnan(amounts)), None)
    labels = np.zeros(len(text), dtype=np.intp)
    head = text.head(_SAMPLE)
    levels = text.value_counts(name="rows") if head.n_unique() <= 0.8 * len(head) else None
    words = text if levels is None else levels.to_series()
    for pattern in _LABELS:
        if len(words := words.filter(words.str.contains(pattern))):
            labels += text.is_in(words.implode()).fill_null(False).to_numpy()
    odd = np.isnan(amounts) if amounts is not None else text.is_null().to_numpy()
    if levels is not None and amounts is None:
        lone = levels.filter(pl.col("rows") == 1).to_series().drop_nulls()
        odd = odd | text.is_in(lone.implode()).fill_null(False).to_numpy() if len(lone) else odd
    return labels, odd & (odd.sum() <= len(odd) / 2)


def _step(values: Array) -> float:
    """Return the precision that most of a column's numbers are written to, such as 0.01."""
    sample = values[:_SAMPLE][np.isfinite(values[:_SAMPLE])]
    sample = sample[np.abs(sample) < 1e15]
    for digits in range(9):
        if np.count_nonzero(sample.round(digits) == sample) >= 0.7 * len(sample):
            return 10.0**-digits
    return 1e-9 * float(np.abs(sample).max())


class _Sums:
    """Tests which rows of a table's numeric columns are sums or statistics of the others."""

    def __init__(self, columns: list[Array], steps: Array) -> None:
        self._columns, self._steps, self._count = columns, steps, len(columns[0])
        self._missing = [np.flatnonzero(np.isnan(column)) for column in columns]
        self._filled = [
            np.nan_to_num(column) if len(missing) else column
            for column, missing in zip(columns, self._missing, strict=True)
        ]
        starts = np.sort([column[:_SAMPLE] for column in columns])  # NaN sorts last
        sizes = (~np.isnan(starts)).sum(axis=1, keepdims=True)
        quartiles = np.take_along_axis(starts, sizes * [1, 3] // 4, axis=1)
        self._spreads = np.nan_to_num(np.ptp(quartiles, axis=1))

    def totals(self, labels: Indices, odd: Indices) -> Indices:
        """Return the rows that total others.

        `odd` is 2 for a row whose label is rare or empty, and 1 for a row that lacks a number.
        """
        found = [
            rows[self._accepted(rows, labels, odd[rows] > 0)]
            for rows in self._suspects(labels, odd)
            if 0 < len(rows) < self._count - 1
        ]
        return max(found, key=len)

    def _suspects(self, labels: Indices, odd: Indices) -> Iterator[Indices]:
        """Yield sets of rows that might all be totals, and so are left out of the sums."""
        labelled = np.flatnonzero(labels)
        yield from (np.flatnonzero((odd >= n) | (labels > 0)) for n in (1, 2) if (odd == n).any())
        yield labelled
        yield labelled[labels[labelled] > _MENTION]
        ends = np.arange(min(_END_ROWS, self._count // 3), 0, -1)
        yield from (np.arange(self._count - size, self._count) for size in ends)
        yield from (np.arange(size) for size in ends)

    def _accepted(self, rows: Indices, all_labels: Indices, odd: Mask) -> Mask:
        stated, labels = self._at(rows), all_labels[rows]
        given = (np.nan_to_num(stated) != 0).sum(axis=1)
        is_duplicate = np.any(
            [stated == self._at((rows + side) % self._count) for side in (-1, 1)], axis=0
        )
        is_at_end = np.isin(rows - np.arange(len(rows)), [0, self._count - len(rows)])
        runs, sums, sizes = self._runs(rows)
        lengths = np.diff(rows, prepend=-1, append=self._count)[runs] - 1
        needed = _DIGITS_NEEDED[labels]
        is_labelled = labels > 0

        def evidence(total: Array, size: Indices) -> tuple[Array, Array]:
            slack = self._steps / 2 * np.where(self._steps < 1, 1 + np.sqrt(size), 1)
            slack = np.maximum(slack, 1e-3 * np.abs(total) * (labels == _TOTAL)[:, None])
            by_sum = _digits(stated, total, slack, np.abs(stated))
            # A run at the centre of a design is the mean of its inputs, and a duplicate
            # row is a sum of one.
            by_sum *= (size > 1) & (~is_duplicate | is_labelled[:, None]) | np.isin(
                labels, [_MENTION, _TOTAL]
            )[:, None]
            by_mean = _digits(stated, total / size, self._steps / 2, self._spreads)
            return by_sum, by_mean * ((size > 1) & ~is_duplicate & (is_labelled | odd)[:, None])

        def is_enough(digits: Array, needed: Array | float, share: Array | float) -> Mask:
            is_most = (digits > 0).sum(axis=1) >= share * given
            return np.asarray(is_most & (digits.sum(axis=1) >= needed))

        by_sum, by_mean = evidence(sums.sum(axis=0), sizes.sum(axis=0))
        # Elsewhere, `average` and `MIN` are levels like any other.
        is_named = (labels == _STATISTIC) & is_at_end
        is_named &= is_named.sum() == np.count_nonzero(all_labels == _STATISTIC)
        by_sum *= is_labelled[:, None] | (2 * sizes.sum(axis=0) > self._count)
        by_mean *= (is_at_end & (is_named | (labels != _STATISTIC)))[:, None]
        if is_named.any():
            by_mean = np.maximum(by_mean, self._by_statistic(stated, rows) * is_named[:, None])
        chances = np.log10(len(rows)) * ~is_at_end
        accepted = is_enough(by_sum, needed + chances, 0.51)
        accepted |= is_labelled & is_enough(by_sum, _DIGITS_NEEDED[0] + chances, 0)
        share = np.where(is_labelled, 0.6, 1.0)
        accepted |= is_enough(np.maximum(by_sum, by_mean), needed + chances, share)

        for side in (-1, 0):  # the run above, then the run below
            run = np.clip(np.searchsorted(runs, np.arange(len(rows)), "right") + side, 0, None)
            run = np.minimum(run, len(runs) - 1)
            by_sum, by_mean = evidence(sums[run], sizes[run])
            is_next_to = runs[run] == np.arange(len(rows)) + side + 1
            digits = np.maximum(by_sum, by_mean * is_labelled[:, None]) * is_next_to[:, None]
            fitting = is_enough(digits, needed, np.where(is_labelled, 0.51, 0.65))
            if fitting.sum() > 1 and 2 * lengths[run[fitting]].sum() > lengths.sum():
                accepted |= fitting
            alone = is_enough(by_sum, _DIGITS_ALONE + np.log10(len(rows)), 1.0)
            accepted |= fitting & (alone & (lengths[run] > 2) | (labels == _TOTAL))
        return accepted

    def _at(self, rows: Indices) -> Array:
        return np.column_stack([column[rows] for column in self._columns])

    def _runs(self, rows: Indices) -> tuple[Indices, Array, Indices]:
        """Return the runs of rows between suspects, and each run's sums and counts.

        Run k is the one that ends at suspect k.
        """
        starts, ends = np.append(0, rows + 1), np.append(rows, self._count)
        runs = np.flatnonzero(ends > starts)
        bounds = np.column_stack([starts[runs], ends[runs]])
        cuts = bounds[bounds < self._count]
        sums = np.column_stack([np.add.reduceat(column, cuts)[::2] for column in self._filled])
        missing = np.hstack([np.diff(np.searchsorted(places, bounds)) for places in self._missing])
        return runs, sums, np.diff(bounds) - missing

    def _by_statistic(self, stated: Array, rows: Indices) -> Array:
        digits = np.zeros(stated.shape)
        for j, column in enumerate(self._columns):
            values = np.delete(column, rows)
            if len(values := values[~np.isnan(values)]) > 2:
                spreads = [values.std(), values.std(ddof=1), values.var(), values.var(ddof=1)]
                known = np.array([*np.quantile(values, [0, 0.5, 1]), *spreads, len(values)])
                by_statistic = _digits(
                    stated[:, j, None], known, self._steps[j] / 2, self._spreads[j] / 8
                )
                digits[:, j] = by_statistic.max(axis=1)
        return digits


def _digits(stated: Array, expected: Array, slack: Array, scale: Array) -> Array:
    """Return how unlikely each match is by chance, in decimal digits, or 0 for no match."""
    slack = 1.001 * slack + 1e-9 * np.abs(expected)
    return np.where(np.abs(stated - expected) <= slack, np.log10(np.maximum(scale / slack, 1)), 0.0)
