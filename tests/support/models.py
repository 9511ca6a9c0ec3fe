"""Small tables and fitted models for tests of storage and jobs."""

from functools import cache

import numpy as np

from core.data.rows import Rows
from core.options import FitOptions
from core.search.training import train
from models_store.model_file import ModelCard, StoredModel

QUICK = FitOptions(method="spgp", pseudo_inputs=5, max_iterations=10)


def wave(rows=60, seed=0):
    """Two inputs, and a noisy target that depends on both."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (rows, 2))
    return X, np.sin(2 * X[:, 0]) + 0.5 * X[:, 1] + 0.1 * rng.standard_normal(rows)


@cache
def stored_model(seed=0):
    X, y = wave(seed=seed)
    model, report = train(Rows(X, y), QUICK, threads=1, on_progress=None)
    card = ModelCard(
        encoding={"target": "y"}, options=QUICK, report=report, warnings=["a note"], rows=len(y)
    )
    return StoredModel(model, card)
