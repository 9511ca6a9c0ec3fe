"""The default model against boosted trees and a quantile forest, on real tables."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import gmean

from benchmarks import suites
from benchmarks.service import CORES, Service, running_service
from benchmarks.suites import FLOOR, LEVELS, Scores, Table
from benchmarks.tables import header, row, run_parts

ARENA_PEERS = ("catboost", "realmlp_tuned", "tabpfn3")


def served(service: Service, table: Table) -> tuple[Scores, float]:
    """A table's scores, and the seconds that its training took."""
    answers, seconds = [], 0.0
    for train, test in table.splits:
        model, spent = service.train_on(train, table.target)
        reply = service.predict_rows(model, test.drop(table.target), quantiles=LEVELS.tolist())
        answers.append(np.column_stack([reply["mean"], reply["quantiles"]]))
        seconds += spent
    return table.scores(answers), seconds


def against_tuned_boosting(data: Path) -> None:
    header("Table", "Rows", "Seconds", "auto", "Default CatBoost", "Tuned RealMLP", "TabPFN-3")
    ratios = []
    with running_service() as service:
        for table in suites.arena(data):
            scores, seconds = served(service, table)
            errors = np.array([scores.rmse, *(table.peers[peer]["rmse"] for peer in ARENA_PEERS)])
            ratios.append(errors / table.peers["catboost_tuned"]["rmse"])
            row(table.name, len(table.splits[0][0]), f"{seconds:.0f}", *_cells(ratios[-1]))
    row("Geometric mean", "", "", *_cells(gmean(ratios)))
    row("Median", "", "", *_cells(np.median(ratios, axis=0)))


def against_the_better_peer(suite: Callable[[Path], Iterable[Table]], data: Path) -> None:
    tables, ratios = list(suite(data)), []
    with running_service(CORES) as service, ThreadPoolExecutor(CORES) as pool:
        results = [scores for scores, _ in pool.map(partial(served, service), tables)]
    header("Table", "RMSE", "CRPS", "90% coverage")
    for table, scores in zip(tables, results, strict=True):
        best = [min(peer[score] for peer in table.peers.values()) for score in ("rmse", "crps")]
        ratios.append(np.divide([scores.rmse, scores.crps], best))
        row(table.name, *_cells(ratios[-1]), f"{scores.coverage:.2f}")
    coverage = [scores.coverage for scores in results]
    row(f"Geometric mean, no ratio under {FLOOR}", *_cells(gmean(np.maximum(ratios, FLOOR))), "")
    row("Median", *_cells(np.median(ratios, axis=0)), f"{np.median(coverage):.2f}")
    row("Worst", *_cells(np.max(ratios, axis=0)), f"{min(coverage):.2f}")
    row("Tables won", *np.sum(np.less(ratios, 1), axis=0), "")
    row("Tables with an impossible quantile", sum(s.is_impossible for s in results), "", "")


def _cells(ratios: Iterable[float]) -> list[str]:
    return [f"{ratio:.3f}" for ratio in ratios]


if __name__ == "__main__":
    run_parts(
        __doc__,
        more=partial(against_the_better_peer, suites.more),
        arena=against_tuned_boosting,
        everyday=partial(against_the_better_peer, suites.everyday),
    )
