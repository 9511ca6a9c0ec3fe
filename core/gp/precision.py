"""When a pass over the rows may run in float32."""

import numpy as np

from core.gp.hyperparameters import Hyperparameters
from core.numerics.arrays import Array, Work

_ROUNDING = 2.0**-24
_TOLERANCE = 5e-5  # in the objective, for each row: an optimiser stops at gains of this size
_NEGLIGIBLE = 1e-12  # products of smaller entries would be denormal, and slow


def as_single(matrix: Array) -> Work:
    return np.where(np.abs(matrix) < _NEGLIGIBLE, 0.0, matrix).astype(np.float32)


def survives_single(amplification: float) -> bool:
    """Whether float32 will do for a computation that amplifies rounding errors this much."""
    return amplification * _ROUNDING <= _TOLERANCE


def of_whitening(L_inv: Array) -> float:
    """The amplification in L⁻¹ K_MN, where near pseudo-inputs cancel. The 8 is from trials."""
    return float(np.linalg.norm(L_inv)) / 8


def of_sums(hyper: Hyperparameters, squares: Array, w: Array, quadratic: float, rows: int) -> float:
    """The amplification in yᵀC⁻¹y and λ/d under a tiny noise, from the diagonal of W Wᵀ."""
    Z = hyper.pseudo_inputs
    reach = 1.0 + float(np.vdot(Z, Z)) / len(Z)
    cancelled = (float(w**2 @ squares[:-1]) + float(squares[-1])) / max(quadratic, 1e-300)
    return cancelled + reach * float(squares[: len(Z)].sum()) / rows


def of_exact(phi: Array | None, noise: Array) -> float:
    """The amplification in an exact GP: its prior variance over its noise, partly cancelled."""
    prior = 1.0 if phi is None else 1.0 + np.vecdot(phi.T, phi.T)
    return float(np.mean(prior / noise)) / 4
