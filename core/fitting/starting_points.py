"""Starting points: from the data alone, or from an earlier fit."""

from dataclasses import replace

import numpy as np

from core.data.rows import Rows
from core.fitting import knots
from core.fitting.coordinates import Point
from core.fitting.optimizer import Optimum
from core.fitting.priors import NOISE_FLOOR
from core.fitting.screening import Screened
from core.fitting.specification import GPSpecification
from core.gp.expansion import BasisExpansion, NoiseCurves
from core.gp.hyperparameters import Hyperparameters
from core.gp.input_maps import InputMap, Projection, Scales
from core.gp.kernels import KERNELS, Kernel
from core.gp.predictor import Predictor
from core.numerics import blas
from core.numerics.arrays import Array

_START_NOISE = 0.25
_START_PSEUDO_NOISE = 0.01
_POOL_ROWS = 2048  # starting values look at no more rows than this, or than 4 M
_LLOYD_STEPS = 5
_MOST_KNOTS, _MOST_KNOTS_IN_ALL = 10, 160


def starting_point(
    spec: GPSpecification,
    parent: Optimum | None,
    rows: Rows,
    screened: Screened | None,
    rng: np.random.Generator,
    *,
    shake: bool,
) -> Point:
    """Start from the parent if there is one, and otherwise from the standardised rows."""
    X = rows.X[:, : sum(described.kind != "level" for described in rows.inputs)]
    kernel, M, G = KERNELS[spec.kernel], spec.pseudo_inputs, spec.dimensions
    input_map: InputMap
    if parent is None:
        input_map = least_squares_projection(X, rows.y, G, rng) if G else scales(X)
        if shake:
            input_map = shaken(input_map, rng)
        point = sparse(X, kernel, input_map, M, rng) if M else exact(X, kernel, input_map)
    elif M is None:
        hyper = parent.point.hyper
        point = Point(replace(hyper, kernel=kernel, pseudo_inputs=hyper.input_map.apply(X)), X)
    else:
        point = parent.point
        if len(point.anchors) > M:
            point = thinned(point, parent.predictor, M)
        if G and point.hyper.input_map.weights.ndim == 1:
            point = projected(point, parent.predictor, rows.X, G)
        point = grown(Point(replace(point.hyper, kernel=kernel), point.anchors), X, M, rng)
    hyper = replace(point.hyper, noise=NOISE_FLOOR) if spec.noise_free else point.hyper
    if rows.noise_sd is not None and not hyper.signal_variance:
        hyper = replace(hyper, signal_variance=1.0)
    steps = min(_MOST_KNOTS, _MOST_KNOTS_IN_ALL // X.shape[1])
    if spec.learned_warp and isinstance(hyper.input_map, Scales):
        warp = knots.warping(X, hyper.input_map.weights, steps)
        # The pseudo-inputs return to their anchors.
        hyper = replace(hyper, input_map=warp, pseudo_inputs=warp.apply(point.anchors))
    hyper = replace(hyper, terms=_terms(hyper, screened, parent))
    if M is not None:
        hyper = _with_noise_models(hyper, spec)
    elif spec.noise_function and not hyper.noise_curves:
        hyper = replace(hyper, noise_curves=_flat_noise_curves(X, max(steps, 1)))
    return Point(hyper, point.anchors)


def scales(X: Array) -> Scales:
    """Length scales at which typical rows are about one unit apart."""
    return Scales(np.full(X.shape[1], 0.7 / np.sqrt(X.shape[1])))


def least_squares_projection(X: Array, y: Array, G: int, rng: np.random.Generator) -> Projection:
    """Directions from partial least squares, filled up at random if the target runs out."""
    X, y = X - X.mean(axis=0), y - y.mean()
    covariance, pull = X.T @ X / len(X), X.T @ y / len(X)
    covariance = blas.add_to_diagonal(covariance, 1e-6)
    directions, sizes = np.zeros((G, X.shape[1])), np.full((G, 1), 0.7 / np.sqrt(G))
    for g in range(G):
        p = pull - directions.T @ (directions @ (covariance @ pull))
        if exhausted := p @ p < 1e-16:
            p = rng.standard_normal(len(p))
            p -= directions.T @ (directions @ (covariance @ p))
        directions[g] = p = p / np.sqrt(p @ covariance @ p)
        pull = pull - (p @ pull) * (covariance @ p)
        if exhausted:  # the rows may not vary along p at all, and then its length is huge
            sizes[g] /= max(float(np.linalg.norm(p)), 1.0)
    return Projection(directions * sizes)


def shaken(input_map: InputMap, rng: np.random.Generator) -> InputMap:
    """Perturb a starting map at random, for a restart."""
    weights, noise = input_map.weights, rng.standard_normal(input_map.weights.shape)
    if isinstance(input_map, Scales):
        return Scales(weights * np.exp(0.7 * noise))
    return Projection(weights + noise * 0.7 / np.sqrt(weights.size))


def exact(X: Array, kernel: Kernel, input_map: InputMap, noise: float = _START_NOISE) -> Point:
    return Point(Hyperparameters(kernel, input_map, input_map.apply(X), noise), X)


def sparse(
    X: Array, kernel: Kernel, input_map: InputMap, M: int, rng: np.random.Generator
) -> Point:
    """Place pseudo-inputs at the k-means centres of the mapped rows."""
    pool = _pool(X, M, rng)
    empty = exact(X[:0], kernel, input_map)
    anchors, U = grown(empty, pool, M, rng).anchors, input_map.apply(pool)
    for _ in range(_LLOYD_STEPS):
        Z = input_map.apply(anchors)
        nearest = np.argmax(U @ Z.T - 0.5 * np.vecdot(Z, Z), axis=1)
        members = (nearest == np.arange(M)[:, None]).astype(np.float64)
        anchors = (members @ pool + anchors) / (members.sum(axis=1, keepdims=True) + 1.0)
    return exact(anchors, kernel, input_map)


def grown(point: Point, X: Array, M: int, rng: np.random.Generator) -> Point:
    """Add pseudo-inputs up to M, at rows drawn in proportion to their unexplained variance.

    This is randomly pivoted Cholesky. The old pseudo-inputs come first, so that the noise
    function's weights keep their meaning.
    """
    hyper, old = point.hyper, len(point.anchors)
    if old >= M:
        return point
    pool = _pool(X, M, rng)
    U = hyper.input_map.apply(pool)
    V = np.zeros((M, len(pool)))
    if old:
        V[:old] = hyper.whitener()[0] @ hyper.kernel.between(hyper.pseudo_inputs, U)[0]
    unexplained = 1.0 - blas.column_dots(V, V)
    chosen = []
    for m, draw in enumerate(rng.random(M - old), start=old):
        odds = np.cumsum(np.maximum(unexplained, 1e-14))
        row = int(np.searchsorted(odds, draw * odds[-1]))
        chosen.append(row)
        if unexplained[row] > 1e-10:
            k = hyper.kernel.between(U[row : row + 1], U)[0][0]
            V[m] = (k - V[:m, row] @ V[:m]) / np.sqrt(unexplained[row])
            unexplained -= V[m] ** 2

    def padded(values: Array | None, fill: float) -> Array | None:
        return None if values is None else np.pad(values, (0, M - old), constant_values=fill)

    return Point(
        replace(
            hyper,
            pseudo_inputs=np.vstack([hyper.pseudo_inputs, U[chosen]]),
            pseudo_noise=padded(hyper.pseudo_noise, min(_START_PSEUDO_NOISE, hyper.noise)),
            noise_weights=padded(hyper.noise_weights, 0.0),
        ),
        np.vstack([point.anchors, pool[chosen]]),
    )


def thinned(point: Point, predictor: Predictor, M: int) -> Point:
    """Keep M pseudo-inputs, by dropping in turn the one that the mean would miss least.

    With w the mean's weights and Σ their posterior covariance, losing m costs w²ₘ/Σₘₘ.
    """
    hyper, R = point.hyper, predictor.variance_factor
    w, covariance = predictor.mean_weights, blas.inverse_from_factor(hyper.whitener()[0]) - R.T @ R
    kept = np.arange(len(w))
    while len(kept) > M:
        variances = np.maximum(covariance.diagonal(), 1e-12)
        least = np.argmin(w**2 / variances)
        rest = np.arange(len(kept)) != least
        shared = covariance[least, rest]
        w = w[rest] - shared * w[least] / variances[least]
        covariance = covariance[np.ix_(rest, rest)] - np.outer(shared, shared / variances[least])
        kept = kept[rest]
    hyper = replace(
        hyper,
        pseudo_inputs=hyper.pseudo_inputs[kept],
        pseudo_noise=None if hyper.pseudo_noise is None else hyper.pseudo_noise[kept],
        noise_weights=None,  # each depends on all the pseudo-inputs before it
    )
    return Point(hyper, point.anchors[kept])


def projected(point: Point, predictor: Predictor, X: Array, G: int) -> Point:
    """Turn length scales into a projection on the G directions along which the mean varies most."""
    weights = point.hyper.input_map.weights
    slopes = predictor.gradients(X[:_POOL_ROWS]).mean[:, : len(weights)] / weights  # by u
    if G <= len(slopes) < len(weights):  # the same directions, without a D×D matrix
        directions = np.linalg.svd(slopes, full_matrices=False)[2][:G]
    else:
        directions = np.linalg.eigh(slopes.T @ slopes)[1][:, ::-1][:, :G].T
    hyper = replace(
        point.hyper,
        input_map=Projection(directions * weights),
        pseudo_inputs=point.hyper.pseudo_inputs @ directions.T,
    )
    return Point(hyper, point.anchors)


def _with_noise_models(hyper: Hyperparameters, spec: GPSpecification) -> Hyperparameters:
    """Switch HS and the noise function on or off. Each starts with next to no effect."""
    h, s, M = hyper.pseudo_noise, hyper.noise_weights, len(hyper.pseudo_inputs)
    h = np.full(M, min(_START_PSEUDO_NOISE, hyper.noise)) if h is None else h
    s = np.zeros(M) if s is None else s
    return replace(
        hyper,
        pseudo_noise=h if spec.pseudo_noise else None,
        noise_weights=s if spec.noise_function else None,
    )


def _terms(
    hyper: Hyperparameters, screened: Screened | None, parent: Optimum | None
) -> BasisExpansion | None:
    """The screened basis functions. If `hyper` has them already, they keep their scales."""
    if screened is None:
        return None
    if hyper.terms and hyper.terms.bases is screened.terms.bases:
        return hyper.terms
    c = parent.signal_variance if parent else max(screened.unexplained, 0.05)
    return replace(screened.terms, scales=np.maximum(screened.terms.scales, 0.01) / c**0.5)


def _flat_noise_curves(X: Array, steps: int) -> NoiseCurves | None:
    splines = knots.splines(X, range(X.shape[1]), steps, fewest=1)
    curves = NoiseCurves(replace(splines, height=np.sqrt(splines.height)), np.zeros(len(splines)))
    return curves if len(splines) else None


def _pool(X: Array, M: int, rng: np.random.Generator) -> Array:
    size = max(_POOL_ROWS, 4 * M)
    return X if len(X) <= size else X[rng.choice(len(X), size, replace=False)]
