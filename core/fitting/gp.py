"""Fitting one Gaussian process as its specification says."""

from collections.abc import Callable
from typing import NamedTuple

from core.data.rows import Rows
from core.data.stream import Stream
from core.fitting import priors
from core.fitting.coordinates import Coordinates, Point
from core.fitting.journal import Journal
from core.fitting.losses import standardised_loss
from core.fitting.optimizer import Optimum, Stopping, optimize
from core.fitting.specification import GPSpecification
from core.gp.exact import ExactObjective
from core.gp.objective import Objective
from core.gp.predictor import Predictor
from core.gp.sparse import SparseObjective
from core.numerics.blocks import OrderedMap

_LARGEST_CHECK = 3000  # held-out rows
_PLATEAU = 0.005  # a held-out loss that has risen by less may yet fall again
_FINISHING_REACH = 10.0  # a first step, in standard errors of a mean of the rows


class Run(NamedTuple):
    """The circumstances of one optimisation."""

    iterations: int
    on_iteration: Callable[[float], bool]
    map_blocks: OrderedMap = map
    journal: Journal | None = None
    held_out: Rows | None = None  # standardised, for early stopping
    has_rivals: bool = False  # which are a safer bet than a fit that rounding has spoiled
    is_refit: bool = False  # it only gains rows, so a long first step would waste a pass


def fit_gp(
    spec: GPSpecification, start: Point, rows: Rows, stream: Stream | None, run: Run
) -> Optimum:
    """Optimise on standardised rows. Raises LinAlgError if the start cannot be evaluated."""
    objective: Objective
    quick, count = spec.single_precision, len(rows) + len(stream or ())
    if spec.objective:
        objective = SparseObjective(
            rows,
            start.hyper,
            spec.objective,
            run.map_blocks,
            stream=stream,
            quick=quick,
            strict=run.has_rivals,
        )
    else:
        objective = ExactObjective(rows, start.hyper, quick=quick, keeps_rows=bool(spec.terms))
    coordinates = Coordinates(start, _priors(spec, start), movable=bool(spec.objective))

    def held_out_loss(predictor: Predictor, signal_variance: float) -> float:
        assert run.held_out
        checked = run.held_out[-_LARGEST_CHECK:]
        f = predictor.moments(checked.X).scaled(signal_variance)
        f = f._replace(noise=f.noise + checked.part("noise_sd") ** 2)
        return standardised_loss(f, checked.y, calibrated=spec.early_stopping == "calibrated")

    stopping = Stopping(
        run.iterations,
        # Under a prior, a gain of a fraction of a nat is not worth waiting for.
        tolerance=1e-7 if spec.priors == "none" else max(0.4 / count, 5e-5),
        held_out_loss=held_out_loss if run.held_out and spec.stops_early else None,
        slack=_PLATEAU * (spec.early_stopping == "nlpd"),
    )
    first_step = min(1.0, _FINISHING_REACH / count**0.5) if run.is_refit else 1.0
    return optimize(
        objective, coordinates, count, stopping, run.on_iteration, run.journal, first_step
    )


def _priors(spec: GPSpecification, start: Point) -> priors.Priors:
    if spec.priors in ("firm", "stiff"):
        return priors.firm(start.hyper, noise_free=spec.noise_free, stiff=spec.priors == "stiff")
    return priors.weak(start.hyper) if spec.priors == "weak" else {}
