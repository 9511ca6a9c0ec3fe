"""Simulated tables, put together from traits. A trait is a function that changes a `Table`."""

import numpy as np

from tests.support.trials import as_records

_FIRST_DAY = np.datetime64("2022-01-03")


class Table:
    """Its traits add columns, a signal and noise, and may then reshape `y`.

    `start` counts the rows that came before these, so that a series goes on and new groups appear.
    """

    def __init__(self, traits, rows, seed, start=0):
        self.rng, self.rows, self.start = np.random.default_rng(seed), rows, start
        self.columns, self.fields = {}, {}
        self.signal, self.noise = np.zeros(rows), 0.15 * self.rng.normal(size=rows)
        self.shape = lambda y: y
        for trait in traits:
            trait(self)
        self.y = np.asarray(self.shape(self.signal + self.noise), float)
        self.records = as_records(self.columns | {"y": self.y})

    def uniform(self, name):
        self.columns[name] = self.rng.uniform(0, 1, self.rows)
        return self.columns[name]

    def category(self, name, codes, effect):
        self.columns[name] = [f"{name} {code}" for code in codes]
        self.signal += effect * np.sin(1 + 5 * codes)


def smooth(table):
    table.signal += np.sin(4 * table.uniform("a")) + table.uniform("b")
    table.category("colour", table.rng.integers(3, size=table.rows), 0.4)


def fine_detail(table):
    """More than a few pseudo-inputs can follow, which calls for a nearest-neighbour GP."""
    table.signal += 1.5 * np.sin(18 * table.uniform("a")) * np.sin(18 * table.uniform("b"))


def many_levels(table):
    table.category("shop", table.rng.integers(30, size=table.rows), 0.6)


def missing_values(table):
    for name in ("b", "colour"):
        is_missing = table.rng.random(table.rows) < 0.12
        table.columns[name] = np.where(is_missing, None, table.columns[name])


def dated(table):
    """Several rows share a day, so the table is not a series."""
    days = (table.start + table.rng.integers(table.rows, size=table.rows)) // 3 * 5
    table.columns["day"] = (_FIRST_DAY + days).astype(str)
    table.signal += days / 500


def series(table, count=1):
    days = (table.start + np.arange(table.rows)) // count
    table.columns["day"] = (_FIRST_DAY + days).astype(str)
    table.signal += np.sin(2 * np.pi * days / 7) + days / 300


def several_series(table):
    series(table, count=3)
    table.category("store", (table.start + np.arange(table.rows)) % 3, 0.8)
    table.fields["group"] = "store"


def weight(table):
    table.columns["w"] = table.rng.choice([0.5, 1.0, 4.0], table.rows)
    table.noise /= np.sqrt(table.columns["w"])
    table.fields["weight"] = "w"


def group(table):
    table.category("batch", table.rng.integers(15 if table.start else 12, size=table.rows), 0.4)
    table.fields["group"] = "batch"


def noise_sd(table):
    table.columns["sd"] = table.rng.uniform(0.05, 0.4, table.rows)
    table.noise += table.columns["sd"] * table.rng.normal(size=table.rows)
    table.fields["noise_sd"] = "sd"


def noise_free(table):
    table.noise *= 0


def heavy_tails(table):
    table.noise = 0.1 * table.rng.standard_t(2.5, table.rows)


def counts(table):
    table.shape = lambda y: table.rng.poisson(np.exp(1.2 + y))


def zeros(table):
    is_zero = table.rng.random(table.rows) < 1 / (1 + np.exp(2 * table.signal))
    table.shape = lambda y: np.where(is_zero, 0, 6 + y)


def skew(table):
    table.shape = lambda y: np.exp(1.5 * y)


def bounded(table):
    table.shape = lambda y: np.clip(0.15 + 0.4 * y, 0, 1)
