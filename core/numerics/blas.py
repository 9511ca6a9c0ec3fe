"""Triangular and symmetric algebra on C-ordered arrays, with the GIL released.

These products take half the work of general ones. NumPy lacks them, and SciPy's Python wrappers
hold the GIL, so they are called through the pointers that SciPy exports for Cython. Fortran sees
a C-ordered array as its transpose, hence the swapped sides and triangles below.
"""

import ctypes
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, cast

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from core.numerics.arrays import AnyWork, Array, Mask, Work

_RELATIVE_JITTERS = (0.0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6)


def check_signature(name: str, signature: str) -> None:
    """Refuse a routine whose integers are not C's `int`, since it would read past ours."""
    arguments = re.findall(r"([\w ]+?) \*", signature.partition("(")[2])
    if any(not re.fullmatch(r"char|int|float|double|\w+_[sd]", a.strip()) for a in arguments):
        raise ImportError(
            f"This SciPy's `{name}` is `{signature}`, and spgp-service passes it 32-bit integers. "
            "Install a SciPy that is not built for ILP64, such as the one on PyPI."
        )


def _routine(module: Any, name: str) -> Callable[..., None]:
    capsule = ctypes.py_object(module.__pyx_capi__[name])
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = get_name(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    check_signature(name, signature.decode())
    address = get_pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.CFUNCTYPE(None)(address)


def _in_both_precisions(module: Any, names: str) -> list[dict[int, Callable[..., None]]]:
    """Each named routine, keyed by the bytes in one of its numbers."""
    return [{4: _routine(module, f"s{n}"), 8: _routine(module, f"d{n}")} for n in names.split()]


_ger, _syr, _syrk, _trmm = _in_both_precisions(cython_blas, "ger syr syrk trmm")
_lauum, _potrf, _trtri = _in_both_precisions(cython_lapack, "lauum potrf trtri")
_ONE, _MINUS_ONE = (
    {4: ctypes.byref(ctypes.c_float(value)), 8: ctypes.byref(ctypes.c_double(value))}
    for value in (1.0, -1.0)
)


@lru_cache(maxsize=256)
def _int(value: int) -> Any:
    """An integer argument, which the routine must only read."""
    return ctypes.byref(ctypes.c_int(value))


def _matrix(array: Work, rows: int, columns: int, size: int = 8) -> tuple[Any, Any]:
    """An array's address and stride. Fortran trusts both, so they are checked here."""
    is_right = array.shape == (rows, columns) and array.dtype.char == ("f" if size == 4 else "d")
    if not (is_right and array.flags.c_contiguous):
        raise ValueError(f"expected a C-ordered float{8 * size} array of shape {(rows, columns)}")
    return ctypes.c_void_p(array.ctypes.data), _int(max(columns, 1))


def lower_times(L: Work, B: AnyWork, *, transpose: bool = False) -> AnyWork:
    """Overwrite B with L B, or with Lᵀ B."""
    (m, n), size = B.shape, B.itemsize
    flags = b"R", b"U", b"T" if transpose else b"N", b"N"
    matrices = *_matrix(L, m, m, size), *_matrix(B, m, n, size)
    _trmm[size](*flags, _int(n), _int(m), _ONE[size], *matrices)
    return B


def add_lower_outer(C: Work, vector: Work, factor: float) -> None:
    """C += factor · vector vectorᵀ, in the lower triangle alone."""
    m, size = len(C), C.itemsize
    column = (vector * abs(factor) ** 0.5).astype(C.dtype)[:, None]
    sign = (_ONE if factor > 0 else _MINUS_ONE)[size]
    _syr[size](b"U", _int(m), sign, *_matrix(column, m, 1, size), *_matrix(C, m, m, size))


def add_outer(C: Work, left: Work, right: Work) -> None:
    """C += left rightᵀ, with no temporary."""
    (m, n), size = C.shape, C.itemsize
    left, right = (vector.astype(C.dtype, copy=False)[:, None] for vector in (left, right))
    vectors = *_matrix(right, n, 1, size), *_matrix(left, m, 1, size)
    _ger[size](_int(n), _int(m), _ONE[size], *vectors, *_matrix(C, m, n, size))


def add_lower_gram(C: AnyWork, V: Work) -> AnyWork:
    """C += V Vᵀ, in the lower triangle alone."""
    (m, n), size = V.shape, V.itemsize
    operands = *_matrix(V, m, n, size), _ONE[size], *_matrix(C, m, m, size)
    _syrk[size](b"U", b"T", _int(m), _int(n), _ONE[size], *operands)
    return C


def lower_gram(V: Work) -> Array:
    """The lower triangle of V Vᵀ, with zeros above it."""
    return add_lower_gram(np.zeros((len(V),) * 2, V.dtype), V).astype(np.float64, copy=False)


def mirrored(lower: Array) -> Array:
    """The symmetric matrix with this lower triangle, given zeros above it."""
    full = lower + lower.T
    np.fill_diagonal(full, lower.diagonal())
    return full


def add_to_diagonal(matrix: AnyWork, values: Array | float) -> AnyWork:
    matrix.flat[:: len(matrix) + 1] += values
    return matrix


@lru_cache(maxsize=8)
def _lower_mask(size: int) -> Mask:
    return np.tri(size, dtype=np.bool_)


def cholesky(matrix: AnyWork) -> AnyWork:
    """L with L Lᵀ = matrix, read from its lower triangle. Adds jitter if rounding requires it."""
    m, size = len(matrix), matrix.itemsize
    largest = max(float(matrix.diagonal().max()), 1.0)
    for jitter in _RELATIVE_JITTERS:
        L = cast(AnyWork, np.multiply(matrix, _lower_mask(m), order="C"))
        add_to_diagonal(L, jitter * largest)
        failure = ctypes.c_int()
        _potrf[size](b"U", _int(m), *_matrix(L, m, m, size), ctypes.byref(failure))
        if not failure.value and np.isfinite(L.diagonal()).all():
            return L
    raise np.linalg.LinAlgError("not positive definite")


def inverse_cholesky(matrix: AnyWork) -> AnyWork:
    """L⁻¹, where L Lᵀ = matrix."""
    L, m, size = cholesky(matrix), len(matrix), matrix.itemsize
    _trtri[size](b"U", b"N", _int(m), *_matrix(L, m, m, size), ctypes.byref(ctypes.c_int()))
    return L


def inverse_from_factor(L_inv: Array) -> Array:
    """(L Lᵀ)⁻¹, given L⁻¹."""
    return mirrored(lower_inverse(L_inv))


def lower_inverse(L_inv: AnyWork) -> AnyWork:
    """The lower triangle of (L Lᵀ)⁻¹, given L⁻¹."""
    product, m, size = L_inv.copy(), len(L_inv), L_inv.itemsize
    _lauum[size](b"U", _int(m), *_matrix(product, m, m, size), ctypes.byref(ctypes.c_int()))
    return product


def column_dots(A: Work, B: Work) -> Array:
    """The dot product of each column of A with that of B."""
    dots: Array = np.einsum("mn,mn->n", A, B)
    return dots
