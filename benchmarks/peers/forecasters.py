"""Runs in the peers' environment: statsforecast's quantiles for some series.

The argument is a JSON file that lists the arguments of `quantiles`.
"""

import json
import sys
from pathlib import Path

import numpy as np
from statsforecast.models import AutoETS

MOST_ROWS = 2000


def quantiles(y: list[float], season: int, horizon: int, levels: list[float]) -> list[list[float]]:
    widths = [round(abs(200 * level - 100)) for level in levels]
    model = AutoETS(season_length=season)
    forecast = model.forecast(np.array(y[-MOST_ROWS:]), horizon, level=sorted(set(widths)))
    sides = ("lo" if level < 0.5 else "hi" for level in levels)
    columns = [forecast[f"{side}-{width}"] for side, width in zip(sides, widths, strict=True)]
    listed: list[list[float]] = np.column_stack(columns).tolist()
    return listed


if __name__ == "__main__":
    print(json.dumps([quantiles(**task) for task in json.loads(Path(sys.argv[1]).read_text())]))
