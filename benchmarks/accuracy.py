"""The default model against NGBoost and CatBoost, and on the splits that papers quote."""

import gzip
import json
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.data import DataSet, Result, Task
from benchmarks.peers import peer_python, run_peer
from benchmarks.service import CORES, running_service
from benchmarks.tables import header, mean_and_error, row, run_parts

TREES = ("ngboost==0.6.2", "catboost==1.2.10")
SETS = (
    *("yacht", "energy", "concrete", "wine_red", "airfoil", "tecator", "iberia_temp"),
    *("communities_crime", "gas", "sarcos_small", "seoul_temp", "pumadyn32nm", "kin8nm", "power"),
    *("naval", "kin40k", "pol", "elevators", "london_so2", "protein"),
)


def run_trees(peer: str, tasks: list[Task], at_once: int) -> list[Result]:
    python = peer_python("trees", TREES)

    def run(task: Task) -> Result:
        with tempfile.TemporaryDirectory() as folder:
            reply = run_peer(python, "boosted_trees.py", peer, task.saved(Path(folder)))
        return task.score(np.array(reply["mean"]), np.array(reply["variance"]), reply["seconds"])

    with ThreadPoolExecutor(at_once) as pool:
        return list(pool.map(run, tasks[::-1]))[::-1]  # the longest first


def against_peers(data: Path) -> None:
    tasks, ours = [DataSet.read(data, name).task() for name in SETS], []
    with running_service() as service:
        for name, task in zip(SETS, tasks, strict=True):
            ours.append(service.run(task))
            print(name, ours[-1], file=sys.stderr)  # a sign of life, long before the table
    # NGBoost uses one core, so it fits several sets at once, and its times do not compare.
    ngboost = run_trees("NGBoost", tasks, at_once=CORES)
    catboost = run_trees("CatBoost", tasks, at_once=1)
    table = list(zip(ours, ngboost, catboost, strict=True))

    header("Set", "Rows × inputs", "NLPD", "RMSE", "90% coverage", "Seconds, auto / CatBoost")
    for name, task, results in zip(SETS, tasks, table, strict=True):
        *scores, (spent, _, catboost_spent) = zip(*results, strict=True)
        measures = zip(
            (*scores, (spent, catboost_spent)), (".3f", ".3g", ".2f", ".1f"), strict=True
        )
        cells = (
            " / ".join(format(value, digits) for value in values) for values, digits in measures
        )
        row(name, " × ".join(map(str, task.X.shape)), *cells)

    nlpd, rmse, coverage, seconds = np.transpose(table)  # each [method, set]
    total = seconds.sum(axis=1)
    gap = nlpd[0] - nlpd[1:].min(axis=0)
    covered = ((coverage >= 0.85) & (coverage <= 0.95)).sum(axis=1)
    header("Each cell above is auto / NGBoost / CatBoost", f"Over {len(SETS)} sets")
    row("NLPD better than both peers", (gap < 0).sum())
    row("Worst NLPD against the better peer", f"{gap.max():+.3f}")
    row("RMSE at most 5% above the better peer's", (rmse[0] <= 1.05 * rmse[1:].min(axis=0)).sum())
    row("90% intervals cover 85–95%", " / ".join(map(str, covered)))
    row("Total seconds, auto / CatBoost", f"{total[0]:.0f} / {total[2]:.0f}")


def thorough(data: Path) -> None:
    with running_service() as service:
        result = service.run(DataSet.read(data, "kin40k").task(), effort="thorough")
    header("Set", "Effort", "NLPD", "RMSE", "Seconds")
    row("kin40k", "thorough", f"{result.nlpd:.3f}", f"{result.rmse:.3g}", f"{result.seconds:.0f}")


def standard_splits(names: tuple[str, ...], data: Path) -> None:
    splits = json.loads(gzip.decompress((data / "uci_standard_splits.json.gz").read_bytes()))
    header("Set", "Splits", "NLPD", "NLPD as a Gaussian", "RMSE", "90% coverage")
    with running_service(CORES) as service, ThreadPoolExecutor(CORES) as pool:
        for name in names:
            table = DataSet.read(data, name)
            tasks = [table.task(np.array(test_rows)) for test_rows in splits[name]]
            results, nlpd, coverage, is_density = zip(*pool.map(service.served, tasks), strict=True)
            gaussian, rmse, _, _ = zip(*results, strict=True)
            digits = f".{2 - int(np.floor(np.log10(np.mean(rmse))))}f"
            served = mean_and_error(nlpd) + "†" * (not all(is_density))
            errors = served, mean_and_error(gaussian), mean_and_error(rmse, digits)
            row(name, len(tasks), *errors, f"{np.mean(coverage):.2f}")


if __name__ == "__main__":
    run_parts(
        __doc__,
        peers=against_peers,
        thorough=thorough,
        small_splits=partial(standard_splits, ("yacht", "energy", "concrete", "wine_red")),
        large_splits=partial(standard_splits, ("kin8nm", "power", "naval", "protein")),
    )
