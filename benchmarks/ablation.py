"""What each device of the search is worth: the errors without it, over the errors with it.

The service cannot be told to do without a device, so this calls the fit directly.
"""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import get_args

import numpy as np
import polars as pl
from joblib import Parallel, delayed

from app.tables import ColumnChoices, fit_encoding, read_file
from benchmarks import suites
from benchmarks.service import CORES
from benchmarks.suites import LEVELS, Table
from benchmarks.tables import header, row, run_parts
from core.fitting.journal import Journal
from core.numerics.arrays import Array
from core.search.training import train
from core.search.tuning import Device, Tuning

DEVICES: tuple[Device, ...] = get_args(Device)
_FEW_ROWS, _MOST_SPLITS = 500, 2  # only a small table is cheap enough to run on all its splits


@dataclass(frozen=True)
class _Watched(Tuning):
    """Notes the devices that a search asks about, since no other can change its model."""

    consulted: set[Device] = field(default_factory=set)

    def uses(self, device: Device) -> bool:
        self.consulted.add(device)
        return super().uses(device)


def answers(target: str, training: pl.DataFrame, test: pl.DataFrame) -> list[Array]:
    """One split's answers with every device, and then without each in turn."""
    table = read_file(training.write_csv().encode(), target=target)
    fitted, results = fit_encoding(table, ColumnChoices(target=target)), dict[str, Array]()
    asked = read_file(test.drop(target).write_csv().encode(), encoding_hint=fitted.encoding)
    query = fitted.encoding.encode(asked)

    def answer(tuning: Tuning) -> Array:
        # The journal replays each fit that an earlier search has made.
        model, _ = train(fitted.rows, tuning=tuning, journal=(journal := Journal(results)))
        results.update(journal.take_new())
        prediction = model.predict(query.X, query.uncertainty)
        return np.column_stack([prediction.mean, prediction.quantiles(LEVELS.tolist())])

    full = answer(watched := _Watched())
    without = (answer(Tuning(frozenset([d]))) if d in watched.consulted else full for d in DEVICES)
    return [full, *without]


def log_ratios(table: Table) -> Array:
    """The log of the RMSE's and the CRPS's ratio, for each device."""
    if len(table.splits[0][0]) > _FEW_ROWS:
        table = table._replace(splits=table.splits[:_MOST_SPLITS])
    by_split = [answers(table.target, *split) for split in table.splits]
    scores = np.log([table.scores(pooled)[:2] for pooled in zip(*by_split, strict=True)])
    ratios: Array = scores[1:] - scores[0]
    print(table.name, ratios.round(5).tolist(), file=sys.stderr)  # a sign of life
    return ratios


def ablation(data: Path) -> None:
    tables = [*suites.arena(data), *suites.everyday(data)]
    results = np.array(list(Parallel(CORES, batch_size=1)(map(delayed(log_ratios), tables))))
    header("Without", "Tables changed", "RMSE, %", "CRPS, %", "Worst table, %")
    for device, percents in zip(DEVICES, 100 * results.swapaxes(0, 1), strict=True):
        errors = percents.std(axis=0, ddof=1) / np.sqrt(len(tables))
        means = (f"{m:+.2f} ± {e:.2f}" for m, e in zip(percents.mean(axis=0), errors, strict=True))
        row(f"`{device}`", percents.any(axis=1).sum(), *means, f"{percents.max():+.1f}")


if __name__ == "__main__":
    run_parts(__doc__, devices=ablation)
