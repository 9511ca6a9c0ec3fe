"""The sparse objective's two passes over the rows, block by block.

docs/method.md derives every line, in these symbols. The first pass sums A and b, which give the
objective and the posterior. The second sums the gradient. Blocks are worked in the precision of
the L⁻¹ that is given, and their sums are always float64.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from core.data.rows import Rows
from core.gp.block import Block
from core.gp.hyperparameters import Hyperparameters
from core.numerics import blas
from core.numerics.arrays import Array, Work
from core.numerics.blocks import OrderedMap, Scratch, add_up, block_slices
from core.options import ObjectiveName

MEMORY_BUDGET = 320 << 20  # bytes kept between the passes; blocks beyond it are computed twice


class Pass(NamedTuple):
    """All that a pass needs but the rows."""

    objective: ObjectiveName
    hyper: Hyperparameters
    L_inv: Work
    H: Work | None = None  # known only in the second pass

    def over(self, rows: Rows, map_blocks: OrderedMap) -> Sequence[Any]:
        """Sum this pass over a piece of a stream, and keep nothing of it."""
        return Passes(rows, self.hyper, map_blocks, memory_budget=0).sums(self)


class _Whitened(NamedTuple):
    """What both passes need of one block."""

    block: Block
    W: Work  # V = L⁻¹ K_MN, then the terms' φ, then y, times diag(d)^(−½)  [M + P + 1, B]
    slope: Work  # dK_MN/dt  [M, B]
    lam: Array  # λ, the prior variance that the pseudo-inputs leave unexplained (eq. 4)  [B]
    noise: Array | float  # learned
    known: Array | float
    d: Array  # the diagonal part of the covariance


class Passes:
    """Runs the passes over fixed rows, for hyperparameters shaped like `template`."""

    def __init__(
        self, rows: Rows, template: Hyperparameters, map_blocks: OrderedMap, memory_budget: int
    ) -> None:
        M, self._mapped = len(template.pseudo_inputs), template.input_map.n_inputs
        P = len(template.terms) if template.terms else 0
        self._height, self._map_blocks = 2 * M + P + 1, map_blocks  # of W and the slope together
        self._rows = [rows[s] for s in block_slices(len(rows), max(M + P, self._mapped // 3))]
        cells = np.cumsum([len(some) for some in self._rows]) * 2 * (M + P + self._mapped)
        self._affordable = {size: int((size * cells <= memory_budget).sum()) for size in (4, 8)}
        self._scratch, self._size = Scratch(), 0
        self._kept: dict[int, _Whitened] = {}

    def sums(self, given: Pass) -> list[Any]:
        """Sum a pass over all blocks. A second pass must follow its own first one."""
        if given.L_inv.itemsize != self._size:
            self._size, self._kept = given.L_inv.itemsize, {}
        summand = self._first if given.H is None else self._second
        return add_up(self._map_blocks(partial(summand, given), range(len(self._rows))))

    def _whiten(self, given: Pass, index: int) -> _Whitened:
        hyper, L_inv, M = given.hyper, given.L_inv, len(given.L_inv)
        rows, is_kept = self._rows[index], index < self._affordable[self._size]
        if earlier := self._kept.get(index):
            block, W, slope = earlier[:3]
        else:
            new = np.empty if is_kept else partial(self._scratch.array, "whitened")
            block = Block(rows, self._mapped, L_inv.dtype)
            W, slope = np.split(new((self._height, len(rows)), L_inv.dtype), [-M])
        V = W[:M]
        hyper.input_map.exponents(hyper.pseudo_inputs, block, out=V)
        hyper.kernel.apply(V, slope)
        blas.lower_times(L_inv, V)
        lam = np.maximum(1.0 - blas.column_dots(V, V), 0.0, dtype=np.float64)
        noise: Array | float = hyper.noise
        if (s := hyper.noise_weights) is not None:
            noise = noise * np.exp(block.cast(s) @ V, dtype=np.float64)
        if curves := hyper.noise_curves:
            noise = noise * np.exp(
                curves.log_factor(block.once(curves.splines, curves.splines.values))
            )
        noise, known = hyper.row_noise(noise, rows)
        # FITC treats λ as noise, so a weight divides that too.
        as_noise = hyper.row_noise(lam, rows)[0] if given.objective == "fitc" else 0.0
        d = np.add(noise + known, as_noise, out=np.empty_like(lam))
        if terms := hyper.terms:
            design = block.once(terms.bases, terms.design)
            np.multiply(design.values, block.cast(terms.weights), out=W[M:-1])
            d += terms.unfitted_variance(design)
        W[-1] = block.y
        W *= block.cast(1.0 / np.sqrt(d))
        whitened = _Whitened(block, W, slope, lam, noise, known, d)
        if is_kept:
            self._kept[index] = whitened
        return whitened

    def _first(self, given: Pass, index: int) -> tuple[Array, float]:
        """A block's W Wᵀ, and its Σ log d, to which VFE adds Σ λ/d."""
        _, W, _, lam, _, _, d = self._whiten(given, index)
        log_terms = np.log(d) + lam / d if given.objective == "vfe" else np.log(d)
        return blas.lower_gram(W), float(log_terms.sum())

    def _second(self, given: Pass, index: int) -> tuple[Array | float, ...]:
        objective, hyper, L_inv, H = given
        assert H is not None
        block, W, slope, lam, noise, known, d = self._kept.get(index) or self._whiten(given, index)
        M, cast = len(L_inv), block.cast
        HW = np.matmul(H, W, out=self._scratch.array("HW", W.shape, W.dtype))
        e = blas.column_dots(W, HW) + (1.0 - lam) / d
        e = np.maximum(e + blas.column_dots(W[M:-1], W[M:-1]), 0.0)
        W, dV, root_d = W[:M], HW[:M], np.sqrt(d)  # dV ends as √d ∂/∂V

        by_log_d = 0.5 * (1.0 - e - lam / d if objective == "vfe" else 1.0 - e)
        rho = by_log_d * (noise / d)  # ∂/∂ log noise
        d_curves: Array | float = 0.0
        if curves := hyper.noise_curves:
            d_curves = curves.weight_gradient(
                block.once(curves.splines, curves.splines.values), rho
            )
        d_unfitted: Array | float = 0.0
        if terms := hyper.terms:
            d_unfitted = np.dot(block.once(terms.bases, terms.design).unfitted ** 2, by_log_d / d)
        ds: Array | float = 0.0
        if hyper.noise_weights is not None:
            scaled_rho = cast(rho * root_d)
            blas.add_outer(dV, hyper.noise_weights, scaled_rho)
            ds = np.dot(W, scaled_rho).astype(np.float64)

        excess_gram: Array | float = 0.0
        if objective == "fitc" and block.rows.weight is not None:
            E = W * cast(1.0 - (1.0 - e) / block.rows.weight)
            excess_gram = np.tril(E @ W.T).astype(np.float64)
            dV += E
        elif objective == "fitc":  # W has done its work, and becomes E in two steps
            root_e = cast(np.sqrt(e))
            W *= root_e
            excess_gram = blas.lower_gram(W)
            W *= root_e
            dV += W

        dt = blas.lower_times(L_inv, dV, transpose=True)
        dt *= slope
        dt *= cast(1.0 / root_d)
        dZ, dP = hyper.input_map.pull_back(hyper.pseudo_inputs, block, dt)
        d_log_known = float((by_log_d * (known / d)).sum()) if hyper.signal_variance else 0.0
        return dZ, dP, float(rho.sum()), ds, excess_gram, d_curves, d_unfitted, d_log_known
