"""CatBoost with conformal quantiles: `conformal_trees.py KNOWN.csv LATER.csv LEVELS`.

The known rows are in the order of time. Their last fifth stops the fit, and gives the residuals.
"""

import json
import sys
import time

import numpy as np
import pandas as pd
from catboost import CatBoostRegressor

if __name__ == "__main__":
    known, later = map(pd.read_csv, sys.argv[1:3])
    [target] = known.columns.difference(later.columns)
    words = [name for name in later if not pd.api.types.is_numeric_dtype(later[name])]
    known, later = (rows.fillna(dict.fromkeys(words, "")) for rows in (known, later))
    X, y, cut = known.drop(columns=target), known[target], 4 * len(known) // 5
    started = time.perf_counter()
    model = CatBoostRegressor(
        one_hot_max_size=32,
        cat_features=words,
        random_seed=0,
        verbose=False,
        allow_writing_files=False,
    )
    model.fit(X[:cut], y[:cut], eval_set=(X[cut:], y[cut:]), early_stopping_rounds=50)
    offsets = np.quantile(y[cut:] - model.predict(X[cut:]), json.loads(sys.argv[3]))
    reply = {"offsets": offsets.tolist(), "seconds": time.perf_counter() - started}
    print(json.dumps(reply | {"mean": model.predict(later).tolist()}))
