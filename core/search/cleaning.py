"""Leaving out the rows that would mislead a fit: duplicates, outliers and too old a past."""

from dataclasses import replace
from functools import partial

import numpy as np

from core.data.duplicates import originals
from core.data.rows import Rows
from core.numerics.blocks import OrderedMap
from core.search.outliers import find_outliers
from core.search.problem import Problem
from core.search.shapes import find_support

_NOTABLE_DUPLICATES = 0.05  # of the rows


def cleaned(problem: Problem, *, removes_outliers: bool) -> tuple[Problem, list[str]]:
    """The named methods are the paper's, and so keep every row unless many are duplicates."""
    table, options, stream, warnings = problem.rows, problem.options, problem.stream, []
    is_duplicate, is_auto = originals(table) != np.arange(len(table)), options.method == "auto"
    if is_notable := is_duplicate.mean() >= _NOTABLE_DUPLICATES:
        warnings.append(
            f"{is_duplicate.sum()} of the {len(table)} rows are duplicates of earlier ones, such "
            f"as {table.locate(np.flatnonzero(is_duplicate)[:3])}. They count once, since "
            "they would pass for proof of no noise. To make a row count for more, use `weight`."
        )
    kept = np.flatnonzero(~is_duplicate) if is_auto or is_notable else np.arange(len(table))
    rows = table if len(kept) == len(table) else table[kept]
    may_drop = removes_outliers and options.target_shape == "auto"
    outliers = find_outliers(rows, options, problem.tuning) if may_drop else kept[:0]
    if outliers.size and problem.tuning.uses("outlier_removal"):
        warnings.append(
            f"Left out {table.locate(kept[outliers])}: the target there is an outlier, far beyond "
            "the errors of all other rows. If it is real, train with `target_shape: gaussian`."
        )
        rows = table[np.delete(kept, outliers)]
        if stream:  # they cannot be judged one by one, but the sample has shown that some are there
            low, high = rows.y.min() - np.ptp(rows.y), rows.y.max() + np.ptp(rows.y)
            before, stream = len(stream), stream.filtered(partial(_within, low, high))
            if len(stream) < before:
                warnings.append(
                    f"Outside the sample, left out {before - len(stream):,} more with a target "
                    f"below {low:g} or above {high:g}."
                )
    support, duplicated = find_support(rows, options, problem.tuning), float(is_duplicate.mean())
    problem = replace(problem, rows=rows, support=support, stream=stream, duplicated=duplicated)
    return problem, warnings


def gathered(problem: Problem) -> tuple[Problem, list[str]]:
    """Bring a stream's rows into memory, in order of time: all of them, or else the latest."""
    rows = problem.rows
    stream = problem.stream
    j = problem.rows.time_input
    most = problem.tuning.most_gathered_rows
    assert stream
    assert j is not None
    since = -np.inf if len(stream) <= most else np.quantile(rows.X[:, j], 1.0 - most / len(stream))
    [parts] = stream.total(partial(_later_rows, j, float(since)))
    every = replace(rows.joined(*parts), number=None)
    every = every[np.lexsort([every.y, every.part("group"), every.X[:, j]])]
    warning = (
        f"Series are held in memory, so {len(rows) + len(stream) - len(every):,} of the source's "
        "earliest rows were left out."
    )
    return replace(problem, rows=every, stream=None), [warning] * (len(stream) > most)


def _later_rows(time_input: int, since: float, rows: Rows, _: OrderedMap) -> tuple[list[Rows]]:
    return ([rows[rows.X[:, time_input] >= since]],)


def _within(low: float, high: float, rows: Rows) -> Rows:
    return rows[(low <= rows.y) & (rows.y <= high)]
