"""Runs in the peers' environment: the deciles of many series' last rows.

The arguments are a method, a CSV file of the known rows, one of the later rows, and the season's
length. Both files have `series` and `date`, and each series' rows are together and in order.
"""

import json
import os
import sys
import time

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from statsforecast import StatsForecast
from statsforecast.models import AutoETS

LEVELS = np.arange(1, 10) / 10
LAGS, WINDOWS = 4, (4, 13, 52)


def auto_ets(known: pd.DataFrame, later: pd.DataFrame, season: int) -> list[list[float]]:
    steps = known.assign(
        unique_id=pd.factorize(known.series)[0], ds=known.groupby("series").cumcount()
    )
    forecaster = StatsForecast([AutoETS(season_length=season)], freq=1, n_jobs=os.cpu_count())
    horizon = len(later) // later.series.nunique()
    found = forecaster.forecast(
        df=steps[["unique_id", "ds", "y"]], h=horizon, level=[20, 40, 60, 80]
    )
    names = [f"-lo-{w}" for w in (80, 60, 40, 20)] + [""] + [f"-hi-{w}" for w in (20, 40, 60, 80)]
    listed: list[list[float]] = found[[f"AutoETS{name}" for name in names]].to_numpy().tolist()
    return listed


def lightgbm(known: pd.DataFrame, later: pd.DataFrame, season: int) -> list[list[float]]:
    """One model of all the series for each level, on the log target less its recent mean."""
    rows = pd.concat([known, later], ignore_index=True)
    rows["week"], rows["y"] = pd.to_datetime(rows.pop("date")).dt.dayofyear // 7, np.log(rows.y)
    rows = rows.astype({name: "category" for name in rows if rows[name].dtype.kind == "O"})
    y, by_series = rows.pop("y"), rows.groupby("series", observed=True)
    numbers = [name for name in rows if rows[name].dtype.kind == "f"]
    ahead = np.append(np.zeros(len(known)), later.groupby("series").cumcount() + 1)

    def mean_before(values: pd.Series, steps: int, window: int) -> pd.Series:
        each = values.groupby(rows.series, observed=True)
        return each.transform(lambda own: own.shift(steps).rolling(window, min_periods=1).mean())

    parts = []
    for steps in range(1, int(ahead.max()) + 1):
        level = mean_before(y, steps, WINDOWS[1])
        lags = {f"lag{k}": mean_before(y, steps + k, 1) - level for k in range(LAGS)}
        lags |= {f"mean{w}": mean_before(y, steps, w) - level for w in WINDOWS}
        lags["season"] = mean_before(y, season, 1) - mean_before(y, season + steps, WINDOWS[1])
        for name in numbers:
            lags[f"{name}_change"] = rows[name] - mean_before(rows[name], steps, WINDOWS[1])
            lags[f"{name}_before"] = by_series[name].shift()
        part = rows.assign(**lags, steps=steps, level=level, change=y - level)
        parts.append(part[level.notna() & np.isin(ahead, [0, steps])])
    X = pd.concat(parts)
    change = X.pop("change")
    is_known, asked = change.notna(), X[change.isna()].sort_index()
    models = (
        LGBMRegressor(
            objective="quantile", alpha=level, n_estimators=400, learning_rate=0.05, verbose=-1
        )
        for level in LEVELS
    )
    changes = np.column_stack(
        [model.fit(X[is_known], change[is_known]).predict(asked) for model in models]
    )
    listed: list[list[float]] = np.exp(np.sort(changes) + asked[["level"]].to_numpy()).tolist()
    return listed


if __name__ == "__main__":
    method, started = {"AutoETS": auto_ets, "LightGBM": lightgbm}[sys.argv[1]], time.perf_counter()
    deciles = method(pd.read_csv(sys.argv[2]), pd.read_csv(sys.argv[3]), int(sys.argv[4]))
    print(json.dumps({"deciles": deciles, "seconds": time.perf_counter() - started}))
