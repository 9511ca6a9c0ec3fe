"""Fit NGBoost or CatBoost: `boosted_trees.py PEER SPLIT.npz`."""

import json
import sys
import time
from typing import Any

import numpy as np
from catboost import CatBoostRegressor
from ngboost import NGBRegressor

LEARNING_RATE = 0.03
PATIENCE = 50


def fit_ngboost(fit: Any, stop: Any, X_test: Any) -> Any:
    model = NGBRegressor(
        n_estimators=2000, learning_rate=LEARNING_RATE, verbose=False, random_state=0
    )
    model.fit(*fit, X_val=stop[0], Y_val=stop[1], early_stopping_rounds=PATIENCE)
    normal = model.pred_dist(X_test, max_iter=model.best_val_loss_itr + 1)
    return normal.loc, normal.scale**2


def fit_catboost(fit: Any, stop: Any, X_test: Any) -> Any:
    model = CatBoostRegressor(
        iterations=3000,
        learning_rate=LEARNING_RATE,
        loss_function="RMSEWithUncertainty",
        random_seed=0,
        verbose=False,
        allow_writing_files=False,
    )
    model.fit(*fit, eval_set=stop, early_stopping_rounds=PATIENCE)
    return model.predict(X_test, prediction_type="RMSEWithUncertainty").T


if __name__ == "__main__":
    peer = {"NGBoost": fit_ngboost, "CatBoost": fit_catboost}[sys.argv[1]]
    split = np.load(sys.argv[2])
    X, y = split["X"], split["y"]
    stop, fit = np.split(np.random.default_rng(0).permutation(len(y)), [len(y) // 5])
    started = time.perf_counter()
    mean, variance = peer((X[fit], y[fit]), (X[stop], y[stop]), split["X_test"])
    seconds = time.perf_counter() - started
    print(json.dumps({"mean": mean.tolist(), "variance": variance.tolist(), "seconds": seconds}))
