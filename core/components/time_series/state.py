"""A time-series component as entries of a model file and of `/parameters`."""

from dataclasses import fields as fields_of
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from core.components.over_time import ALL_ROWS
from core.components.time_series.effects import Effects
from core.components.time_series.features import WEEK_OF_YEAR, Features
from core.components.time_series.filtering import SHOCK_KINDS, Priors, States
from core.components.time_series.kernel import Layout
from core.components.time_series.panel import Panel
from core.components.time_series.posterior import Posterior
from core.data.time_axis import Clock
from core.numerics.arrays import Array
from core.stored import Arrays, Fields, State, StoredArrays, flag, nested, number, positive, require

_NAME = "time_series"
_LARGEST_TIME, _LARGEST_ENTRY = 1e200, 100.0
_MOST_SEASONS, _MOST_HARMONICS, _MOST_FEATURES = 4, 32, 10_000  # more than training makes


class Settings(NamedTuple):
    signal_variance: float  # of the member, before any calibration
    noise_unit: float  # the base's noise at a usual row
    log_scale: float  # the change in log y for a unit of the latent scale; 0 without a logarithm
    is_binned: bool
    finds_shocks: bool
    correlation: float = 0.0  # between two series' errors at one time
    # By a backtest, variances are multiplied by this power of the steps ahead, up to so many.
    spreading: float = 0.0
    checked_steps: float = 0.0


def parameters(
    fields: dict[str, Any], features: Features, effects: Effects, posterior: Posterior
) -> dict[str, Any]:
    layout = posterior.layout
    settings = fields | {"periods": layout.periods, "harmonics": layout.harmonics}
    own = {
        "kernel_entries": layout.names,
        "kernels": np.ascontiguousarray(posterior.priors.kernel),
        "variances": posterior.variance,
        "features": {name: np.atleast_2d(1.0 * array) for name, array in vars(features).items()},
        "effects": np.ascontiguousarray(effects.mean),
    }
    sites = dict.fromkeys(("time", "series", "residual", "noise", "known"), ())
    drift = {"settings": settings, "kernels": (), "variances": (), "sites": sites}
    return {"drift": drift, _NAME: own}


def dump(
    fields: dict[str, Any], features: Features, effects: Effects, posterior: Posterior
) -> State:
    """Store the rows if they are kept, since the states follow from them, and else the states."""
    layout, panel = posterior.layout, posterior.panel
    arrays: Arrays = {
        "periods": np.array(layout.periods),
        "harmonics": np.array(layout.harmonics, np.intp),
    }
    arrays |= nested("features", vars(features)) | nested("effects", effects._asdict())
    arrays |= nested("priors", posterior.priors._asdict())
    if panel is None:
        arrays |= nested("ends", posterior.ends._asdict())
    else:
        shocked = np.flatnonzero(panel.shock)
        rows = {"lengths": np.bincount(panel.series), "time": panel.time, "value": panel.value}
        rows |= {"target": panel.target, "shocked": shocked, "shock": panel.shock[shocked]}
        rows |= {"shock_kind": panel.shock_kind[shocked]}
        rows |= {"ticks": panel.ticks} if fields["is_binned"] else {}
        rows |= {"noise": panel.noise} if (panel.noise != 1.0).any() else {}
        rows |= {"known": panel.known} if panel.known.any() else {}
        arrays |= nested("rows", rows)
    fields = fields | {"prior_tick": float(posterior.ends.tick[0])}
    stored = {name: np.ascontiguousarray(array) for name, array in arrays.items() if array.size}
    return State({_NAME: fields}, nested(_NAME, stored))


def loading_bytes(arrays: StoredArrays) -> int:
    """Count each series' state, twice, and each row's cells."""
    arrays = arrays.within(_NAME)
    rows = arrays.raw("rows.value").size if "rows.value" in arrays else 0
    states = arrays.raw("priors.level").size * _load_layout(arrays).size ** 2
    return 8 * (2 * states + len(fields_of(Panel)) * rows)


def load(fields: Fields, arrays: StoredArrays, n_inputs: int) -> dict[str, Any]:
    """The component's fields, but for its base."""
    fields, arrays = fields[_NAME], arrays.within(_NAME)
    place = partial(number, fields, least=0, most=n_inputs - 1)
    time = partial(number, fields, least=-_LARGEST_TIME, most=_LARGEST_TIME)
    is_date, in_months, is_binned, finds_shocks = (
        flag(fields[name], name) for name in ("is_date", "in_months", "is_binned", "finds_shocks")
    )
    clock = Clock(time("origin"), time("step", least=5e-324), is_date, in_months)
    settings = Settings(
        positive(fields, "signal_variance"),
        positive(fields, "noise_unit"),
        number(fields, "log_scale", 0.0, 1e40),
        is_binned,
        finds_shocks,
        number(fields, "correlation", 0.0, 0.99),
        number(fields, "spreading", -1.0, 1.0),
        number(fields, "checked_steps", 0.0, 2.0**52),
    )
    features = _load_features(arrays.within("features"), n_inputs)
    posterior = _load_posterior(arrays, clock, number(fields, "prior_tick", -1e13, 1e13))
    return {
        "time_input": int(place("time_input")),
        "series_input": None if fields["series_input"] is None else int(place("series_input")),
        "since": None if fields["since"] is None else time("since"),
        "widening": positive(fields, "widening"),
        "altered_rows": int(number(fields, "altered_rows", 0, ALL_ROWS)),
        "clock": clock,
        "settings": settings,
        "features": features,
        "effects": _load_effects(arrays.within("effects"), len(features)),
        "posterior": posterior,
    }


def _floats(arrays: StoredArrays, name: str, *shape: int | None, **limits: float) -> Array:
    """An array that is left out of the file if it is empty."""
    if name in arrays or all(shape):
        return arrays.floats(name, *shape, **limits)
    return np.zeros([size or 0 for size in shape])


def _indices(arrays: StoredArrays, name: str, count: int | None, below: int) -> Any:
    return arrays.indices(name, count, below) if name in arrays or count else np.zeros(0, np.intp)


def _load_layout(arrays: StoredArrays) -> Layout:
    periods = _floats(arrays, "periods", None, least=1.0)
    harmonics = _indices(arrays, "harmonics", len(periods), _MOST_HARMONICS)
    is_valid = len(periods) <= _MOST_SEASONS and harmonics.all() and (np.diff(periods) > 1e-3).all()
    require(bool(is_valid), "its time series has seasons that cannot be")
    return Layout(tuple(periods.tolist()), tuple(harmonics.tolist()))


def _load_features(arrays: StoredArrays, n_inputs: int) -> Features:
    inputs = _indices(arrays, "inputs", None, n_inputs)
    features = Features(
        inputs,
        _floats(arrays, "scaling", 4, len(inputs), bound=np.inf),
        _indices(arrays, "bent", None, len(inputs)),
        _floats(arrays, "events", None, 2),
        _floats(arrays, "frequencies", None),
    )
    are_calendars = np.isin(features.events[:, 0], np.arange(WEEK_OF_YEAR, n_inputs)).all()
    is_valid = are_calendars and (features.scaling[1] > 0).all() and len(features) <= _MOST_FEATURES
    require(bool(is_valid), "its time series has `features` that cannot be")
    return features


def _load_effects(arrays: StoredArrays, size: int) -> Effects:
    if not size:
        return Effects(*np.zeros((3, 1, 0)))
    mean = arrays.floats("mean", None, size)
    variance = arrays.floats("variance", *mean.shape, least=0.0)
    return Effects(mean, variance, arrays.floats("centre", *mean.shape))


def _load_posterior(arrays: StoredArrays, clock: Clock, tick: float) -> Posterior:
    layout, stored = _load_layout(arrays), arrays.within("priors")
    kernels = stored.floats("kernel", None, len(layout.names), bound=_LARGEST_ENTRY)
    S, d = len(kernels), layout.size
    variances = (
        stored.floats("level_variance", S, least=0.0),
        stored.floats("usual_variance", S, least=1e-60),
    )
    priors = Priors(kernels, stored.floats("level", S), *variances)
    if "rows.value" in arrays:
        panel = _load_panel(arrays.within("rows"), clock, S)
        before = Posterior.before_any_row(layout, priors, tick, panel[:0])
        with np.errstate(all="ignore"):
            posterior = before.conditioned(panel, finds_shocks=False)
        require(
            all(np.isfinite(part).all() for part in posterior.ends),
            "its series have no finite states",
        )
        return posterior
    stored = arrays.within("ends")
    totals = (stored.floats(name, S, least=0.0) for name in States._fields[3:])
    moments = stored.floats("mean", S, d), stored.floats("covariance", S, d, d)
    return Posterior(layout, priors, States(stored.floats("tick", S), *moments, *totals), None, {})


def _load_panel(arrays: StoredArrays, clock: Clock, count: int) -> Panel:
    n = len(value := arrays.floats("value", None))
    lengths = arrays.indices("lengths", None, n + 1)
    time = arrays.floats("time", n, bound=_LARGEST_TIME)
    require(len(lengths) <= count and lengths.sum() == n, "its series' `lengths` do not add up")
    series = np.repeat(np.arange(len(lengths)), lengths)
    ticks = arrays.floats("ticks", n) if "ticks" in arrays else clock.ticks(time)
    require(
        bool(((np.diff(ticks) >= 0) | (np.diff(series) > 0)).all()), "its rows are out of order"
    )
    shock, kind, shocked = np.zeros(n), np.zeros(n, np.intp), _indices(arrays, "shocked", None, n)
    shock[shocked] = _floats(arrays, "shock", len(shocked), least=0.0)
    kind[shocked] = _indices(arrays, "shock_kind", len(shocked), len(SHOCK_KINDS))
    noise = arrays.floats("noise", n, least=1e-40) if "noise" in arrays else np.ones(n)
    known = arrays.floats("known", n, least=0.0) if "known" in arrays else np.zeros(n)
    return Panel(series, ticks, value, noise, known, shock, kind, time, arrays.floats("target", n))
