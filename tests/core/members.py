"""Members of any kind of component and likelihood, built through the public interface alone."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from core.components.base import Learning, ResidualComponent
from core.data.rows import Input, Rows
from core.data.time_axis import find_time_axis
from core.fitting.gp import Run
from core.likelihoods.gaussian import Gaussian
from core.likelihoods.transforms import AsinhTransform, Transform
from core.model.trained import Model
from core.options import FitOptions
from core.search.candidates import Proposal, Specification
from core.search.folds import Fold
from core.search.problem import Problem
from core.search.strategies.base import model_of

OPTIONS = FitOptions(max_iterations=10)


class Table(NamedTuple):
    known: Rows
    later: Rows
    asked: np.ndarray  # among the known rows' times, and after them
    transform: Transform


def _table(times, transform):
    """A time and two numbers. The target has a trend, and more detail than a small GP can hold."""
    rng = np.random.default_rng(0)
    X = np.column_stack([times, rng.uniform(-2, 2, (len(times), 2))])
    latent = 0.02 * times + np.sin(3 * X[:, 1]) + 0.5 * X[:, 2] + 0.1 * rng.normal(size=len(X))
    y = 20 * np.exp(0.2 * latent)
    rows = Rows(X, y, (Input(0, is_time=True), Input(1), Input(2)))
    asked = np.column_stack([[20.3, 61.7, 61.7, 104.4, 131.2], rng.uniform(-1.5, 1.5, (5, 2))])
    return Table(rows[:100], rows[100:], asked, transform(y))


TABLES = {
    "dated": _table(np.sort(np.random.default_rng(1).uniform(0, 120, 120)), Transform.fit),
    "series": _table(np.arange(120.0), lambda y: AsinhTransform.fit(y, 0.0, 5.0)),
}


class Case(NamedTuple):
    model: Model  # of one member
    table: Table

    @property
    def member(self):
        return self.model.members[0]


def cases(component, likelihood):
    """A member that ends in this component, for each table and each base that it can take."""
    found = [
        Case(model_of(table.known, [replace(member, likelihood=variant)]), table)
        for name, table in TABLES.items()
        for member in _ending_in(component, name)
        for variant in _variants(likelihood, table.transform)
    ]
    assert found, f"no table here gives {component.name} anything to learn"
    return found


def _variants(kind, transform):
    """The likelihood once skewed, heavy-tailed errors have shaped it, and its reweighting."""
    z = np.random.default_rng(0).lognormal(sigma=0.6, size=500)
    shaped, _ = kind(transform).calibrated((z - z.mean()) / z.std(), len(z), np.full(len(z), 0.5))
    return filter(None, [shaped, shaped.reweighting()])


@cache
def _ending_in(kind, name):
    rows, starts = TABLES[name].known, _starts(name)
    if not issubclass(kind, ResidualComponent):
        return [member for member in starts if type(member.process) is kind]
    learning = Learning(OPTIONS, time_axis=find_time_axis(rows))
    if kind.obstacle(rows, OPTIONS, learning.time_axis):
        return []
    return [*filter(None, (member.extended(kind, rows, learning) for member in starts))]


@cache
def _starts(name):
    """The mean alone, a sparse GP and an exact one."""
    table = TABLES[name]
    fold, likelihood = Fold.of_all_rows(Problem(table.known, OPTIONS)), Gaussian(table.transform)
    specs = [
        Specification("vfe", 6, noise_function=True, likelihood=likelihood),
        Specification(None, terms=("slope",), likelihood=likelihood),
    ]
    fitted = [fold.fit(Proposal(spec), None, Run(3, lambda _: True)).member for spec in specs]
    return [fold.intercept_only(likelihood).member, *(_finished(m, table.known) for m in fitted)]


def _finished(member, rows):
    """Stop rounding the inputs, which only an optimiser needs, and condition afresh."""
    gp = replace(member.process, inputs=replace(member.process.inputs, is_snapped=False))
    return replace(member, process=gp).relearned(rows, Learning(OPTIONS))
