"""The findings of Snelson and Ghahramani (2006), on public tables that stand in for theirs."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.data import DataSet, Task, synthetic
from benchmarks.service import CORES, Service, running_service
from benchmarks.tables import header, mean_and_error, row, run_parts

FIGURE = Path(__file__).parents[1] / "docs" / "images" / "variable-noise.png"
NOISE_MODELS: dict[str, dict[str, Any]] = {
    "exact": {"method": "exact"},
    "spgp": {"method": "spgp"},
    "spgp-hs": {"method": "spgp-hs"},
}


def projections(service: Service, data: Path) -> None:
    """The paper's Table 2, with M = 10."""
    names = ("pumadyn32nm", "gas", "iberia_temp", "london_so2")
    tasks = [DataSet.read(data, name).task() for name in names]
    header("NLPD / RMSE / train s / test s", *names)
    methods = [("spgp", None), *(("spgp-dr", G) for G in (2, 5, 10, 20))]
    for method, G in [*methods, ("spgp-dr-hs", 5), ("spgp-pca", 5)]:
        fields = {"method": method, "pseudo_inputs": 10} | ({"dimensions": G} if G else {})
        label = f"`{method}`" + (f", G = {G}" if G else "")
        row(label, *(_table_2_cell(service, task, fields) for task in tasks))

    task = synthetic(7117, 106)
    result = service.run(task, method="spgp-dr", dimensions=5, pseudo_inputs=10)
    header("The size of the paper's Temp", "Seconds from submission to model")
    row("7117 × 106, `spgp-dr`, G = 5, M = 10", f"{result.seconds:.1f}")


def _table_2_cell(service: Service, task: Task, fields: dict[str, Any]) -> str:
    model, seconds = service.train(task.X, task.y, **fields)
    started = time.perf_counter()
    predicted = service.predict(model, task.X_test)
    testing = time.perf_counter() - started
    result = task.score(*predicted, seconds)
    return f"{result.nlpd:.3f} / {result.rmse:.3g} / {seconds:.1f} / {testing:.2f}"


def variable_noise(service: Service, data: Path) -> None:
    engel = np.loadtxt(Path(__file__).parents[1] / "examples/engel.csv", delimiter=",", skiprows=1)
    tables = {
        "lidar": DataSet.read(data, "lidar"),
        "Engel": DataSet(engel[:, :1], engel[:, 1], np.arange(0)),
    }
    header("NLPD, 20 draws of 40 test rows", *NOISE_MODELS)
    for name, table in tables.items():
        scores = (
            [result.nlpd for result in service.run_all(table.draws(20, 40), **fields)]
            for fields in NOISE_MODELS.values()
        )
        row(name, *map(mean_and_error, scores))
    _draw_figure_1(service, tables["lidar"])


def _draw_figure_1(service: Service, table: DataSet) -> None:
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    grid = np.linspace(table.X.min(), table.X.max(), 300)
    for index, (name, fields) in enumerate(NOISE_MODELS.items(), start=1):
        model, _ = service.train(table.X, table.y, **fields)
        mean, variance = service.predict(model, grid[:, None])
        axes = figure.add_subplot(1, 3, index, title=name, xlabel="range", ylim=(-1.2, 0.25))
        axes.fill_between(grid, mean - 2 * variance**0.5, mean + 2 * variance**0.5, color="0.87")
        axes.plot(table.X, table.y, ".", color="tab:purple", markersize=3)
        axes.plot(grid, mean, color="black")
        axes.set_xlim(grid[0] - 15, grid[-1] + 15)
        if name != "exact":
            (member,) = service.parameters(model)["members"]
            places = np.ravel(member["pseudo_input_locations"])
            h = np.array(member["pseudo_input_variances"] or 0.0) / member["signal_variance"]
            axes.scatter(places, np.full_like(places, -1.13), 70 / (1 + 20 * h), marker="+")
    figure.axes[0].set_ylabel("log ratio")
    figure.savefig(FIGURE, dpi=110)


def motorcycle(service: Service, data: Path) -> None:
    tasks = DataSet.read(data, "mcycle").draws(100, 10)
    plain = {"method": "spgp-hs", "pseudo_inputs": 20, "regularize": False}
    header("Motorcycle, 100 draws", "NLPD", "Worst draw", "MSE")
    for name, fields in {**NOISE_MODELS, "spgp-hs, M = 20, plain": plain, "auto": {}}.items():
        nlpd, rmse, _, _ = zip(*service.run_all(tasks, **fields), strict=True)
        row(name, mean_and_error(nlpd), f"{max(nlpd):.2f}", f"{np.mean(np.square(rmse)):.0f}")


def _served(part: Callable[[Service, Path], None], workers: int, data: Path) -> None:
    with running_service(workers) as service:
        part(service, data)


if __name__ == "__main__":
    run_parts(
        __doc__,
        projections=partial(_served, projections, 1),
        noise=partial(_served, variable_noise, CORES),
        motorcycle=partial(_served, motorcycle, CORES),
    )
