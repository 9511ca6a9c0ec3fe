"""A drift as plain values and named arrays, and back. Part of the model file's format."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from core.components.time_series.component import MOST_SITES, Clock, Drift, Sites
from core.components.time_series.kernel import TimeKernel
from core.model.stored_parts import Named
from core.stored import LARGEST_FACTOR, StoredArrays, invalid, number, require

_LARGEST_TIME, _MOST_PERIODS = 1e200, 3
_OWN = ("noise_factor", "noise_share", "width", "widening")


def dump_drift(drift: Drift) -> tuple[dict[str, Any], Named]:
    own = {name: getattr(drift, name) for name in _OWN}
    fields = asdict(drift.clock) | asdict(drift.kernel) | own
    return fields, drift.sites._asdict() | {"variances": drift.variances}


def load_drift(fields: Mapping[str, Any], arrays: StoredArrays, n_inputs: int) -> Drift:
    def place(name: str) -> int:
        return int(number(fields, name, 0, n_inputs - 1))

    def time(name: str) -> float:
        return number(fields, name, -_LARGEST_TIME, _LARGEST_TIME)

    def positive(values: Mapping[str, Any], name: str) -> float:
        return number(values, name, 1 / LARGEST_FACTOR, LARGEST_FACTOR)

    clock = Clock(
        place("time_input"),
        None if fields["series_input"] is None else place("series_input"),
        time("origin"),
        number(fields, "span", 5e-324, _LARGEST_TIME),
        None if fields["since"] is None else time("since"),
    )
    periods = tuple(positive({"periods": period}, "periods") for period in fields["periods"])
    step, reach = positive(fields, "step"), fields["reach"] and positive(fields, "reach")
    kernel = TimeKernel(step, periods, bool(fields["has_series"]), reach)
    count = len(arrays.floats("time", None, bound=1e6))
    require(count <= MOST_SITES and len(periods) <= _MOST_PERIODS, "its drift is too large")
    least = {"noise": 0.0, "known": 0.0}
    drift = Drift(
        clock,
        kernel,
        arrays.floats("variances", len(kernel.names), least=0.0),
        positive(fields, "noise_factor"),
        positive(fields, "noise_share"),
        number(fields, "width", 1e-9, 1.0) if fields["width"] else 0.0,
        Sites._make(arrays.floats(n, count, least=least.get(n, -np.inf)) for n in Sites._fields),
        positive(fields, "widening"),
    )
    try:
        require(bool(np.isfinite(drift.factors[1]).all()), "its drift has no finite mean")
    except np.linalg.LinAlgError:
        raise invalid("its drift's covariance is not positive definite") from None
    return drift
