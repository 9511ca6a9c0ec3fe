"""Tables of the kinds that the strategies tell apart, and a quick way to train on them."""

from dataclasses import replace

import numpy as np

from core.data.rows import Input, Rows
from core.options import FitOptions
from core.search.training import train
from tests.core.cases import wavy_rows

LARGE = 500  # rows: too many for exact GPs at `effort: fast`


def trained(rows, journal=None, **fields):
    options = FitOptions(**{"effort": "fast", "max_iterations": 5} | fields)
    return train(rows, options, journal=journal)


def plain(n=80, **parts):
    return Rows(*wavy_rows(n), **parts)


def heavy_tailed(n):
    """A fifth of the rows are twenty times as noisy as the rest."""
    X, y = wavy_rows(n, inputs=1, noise=0.0)
    rng = np.random.default_rng(1)
    return Rows(X, y + np.where(rng.random(n) < 0.2, 1.0, 0.05) * rng.normal(size=n))


def grouped(n=LARGE, groups=20):
    rows, codes = plain(n), np.arange(float(n)) % groups
    described = (*rows.inputs, Input(3, "level", is_group=True))
    return Rows(np.column_stack([rows.X, codes]), rows.y + np.sin(codes), described, group=codes)


def series(n=72, periods=()):
    """A trend and a cycle of twelve steps."""
    t = np.arange(float(n))
    y = 0.05 * t + np.sin(2 * np.pi * t / 12) + 0.2 * np.random.default_rng(0).normal(size=n)
    return Rows(t[:, None], y, (Input(0, is_time=True, periods=periods),))


def two_series(n=40):
    rows, codes = series(n)[np.repeat(np.arange(n), 2)], np.tile([0.0, 1.0], n)
    described = (*rows.inputs, Input(1, "level", is_group=True))
    y = rows.y + codes + 0.1 * np.random.default_rng(1).normal(size=2 * n)
    return Rows(np.column_stack([rows.X, codes]), y, described, group=codes)


def series_with_a_column(n=LARGE):
    rows, x = series(n), np.random.default_rng(1).normal(size=n)
    return Rows(np.column_stack([rows.X, x]), rows.y + x, (*rows.inputs, Input(1)))


def with_zeros(rows):
    """A positive target, but for half of the rows, at random, which are 0."""
    is_positive = np.random.default_rng(2).random(len(rows)) < 0.5
    return replace(rows, y=(rows.y + 10.0) * is_positive)
