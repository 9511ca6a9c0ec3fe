"""What a report says of a backtest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from core.model.scores import COVERAGE_LEVEL, RowScores
from core.numerics.arrays import Array
from core.report import Ahead, SeriesScores, ValidationReport
from core.search import reporting
from core.search.backtest import Backtest
from core.search.forecasting import Forecaster

_NOTABLE_WIDENING, _WORSE_THAN_NAIVE = 1.2, 1.2
_NAMED_SERIES = 3


def of_series(backtest: Backtest, forecaster: Forecaster) -> tuple[ValidationReport, list[str]]:
    """The scores of a table of series, and any warnings that they give cause for."""
    scored, independent, widening = forecaster.scores, forecaster.independent, forecaster.widening
    (plain, naive), groups = backtest.plain_scores, backtest.problem.groups
    each, worse = _by_series(backtest, scored, naive, groups) if groups else (None, [])
    description = (
        f"Scored as a series, by a backtest: forecasts from {len(backtest.origins)} past origins, "
        f"up to {backtest.steps.max():.0f} steps ahead.{_widening_words(widening)} "
    )
    if each and worse:
        named = ", ".join(map(repr, worse[:_NAMED_SERIES]))
        description += (
            f"Repeating the last season or value did clearly better on {len(worse):,} of the "
            f"{len(each.group):,} series, most of all on {named}. "
        )
    description += "The stored model has since learned from all rows."
    checked = replace(
        reporting.summarised(scored, plain, "origins", description, independent, chose_model=True),
        ahead=_by_distance(backtest.steps, scored),
        naive=naive.summary(),
        series=each,
        worse_than_naive=worse,
    )
    warnings = reporting.quality_warnings(checked, scored, independent)
    if checked.scores.crps > _WORSE_THAN_NAIVE * (crps := naive.average(naive.crps)):
        warnings.append(
            f"Repeating the last season or value forecast better than the model: its CRPS was "
            f"{crps:.4g} against {checked.scores.crps:.4g}."
        )
    return checked, warnings


def added_to(
    checked: ValidationReport, backtest: Backtest, forecaster: Forecaster
) -> ValidationReport:
    """Add the forecasts' scores to those of a table that has a date but is no series."""
    scored, widening = forecaster.scores, forecaster.widening
    scores = scored.summary()
    description = (
        f"{checked.description} Beyond the table's span of time, a backtest's forecasts had "
        f"an RMSE of {scores.rmse:.4g}, and their {COVERAGE_LEVEL:.0%} intervals covered "
        f"{scores.coverage:.0%}.{_widening_words(widening)}"
    )
    return replace(checked, description=description, ahead=_by_distance(backtest.steps, scored))


def _widening_words(widening: float) -> str:
    how = f"{abs(widening**0.5 - 1):.0%} {'wider' if widening > 1 else 'narrower'}"
    is_notable = max(widening, 1 / widening) >= _NOTABLE_WIDENING
    return f" Later intervals are therefore about {how} than those." * is_notable


def _by_distance(steps: Array, scored: RowScores) -> list[Ahead]:
    """The scores 1, 2 to 3, 4 to 7 steps ahead, and so on."""
    octaves, table = np.floor(np.log2(steps)), []
    for within in (octaves == octave for octave in np.unique(octaves)):
        own, s = steps[within], scored.taking(within).summary()
        table.append(Ahead(int(own.min()), int(own.max()), s.rows, s.rmse, s.crps, s.coverage))
    return table


def _by_series(
    backtest: Backtest, scored: RowScores, naive: RowScores, groups: Sequence[str]
) -> tuple[SeriesScores, list[str]]:
    """Each series' scores, and the names of those that did clearly worse than naive forecasts."""
    numbers, places, rows = np.unique(backtest.series, return_inverse=True, return_counts=True)
    by_row = [(scores.y - scores.mean) ** 2 for scores in (scored, naive)]
    by_row.append(scored.covered(COVERAGE_LEVEL).astype(np.float64))
    ours, theirs, coverage = (
        np.bincount(places, scored.weight * values) / np.bincount(places, scored.weight)
        for values in by_row
    )
    names, ours, theirs = [groups[n - 1] for n in numbers.tolist()], np.sqrt(ours), np.sqrt(theirs)
    # An exact naive forecast is luck, as of a count that stayed at 0, so small errors tie.
    ratios = ours / (theirs + 0.1 * np.sqrt(np.bincount(places, naive.variance) / rows))
    worse = np.argsort(-ratios)[: np.count_nonzero(ratios > _WORSE_THAN_NAIVE)]
    each = SeriesScores(names, rows.tolist(), ours.tolist(), coverage.tolist(), theirs.tolist())
    return each, [names[place] for place in worse]
