import ctypes
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from core.numerics import blas

new_capsule = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p
)(("PyCapsule_New", ctypes.pythonapi))


@pytest.mark.parametrize("integer", ["int64_t", "long", "npy_int64", "blas_int"])
def test_a_blas_with_other_integers_is_refused(integer):
    signature = f"void (char *, {integer} *, __pyx_t_5scipy_6linalg_11cython_blas_d *)".encode()
    module = SimpleNamespace(__pyx_capi__={"dsyr": new_capsule(1, signature, None)})
    with pytest.raises(ImportError, match="32-bit integers"):
        blas._routine(module, "dsyr")


def test_cholesky_recovers_from_a_singular_matrix_and_refuses_an_indefinite_one():
    L = blas.cholesky(np.ones((4, 4)))
    assert_allclose(L @ L.T, 1.0)
    with pytest.raises(np.linalg.LinAlgError):
        blas.cholesky(np.diag([1.0, -1.0]))


def test_fortran_never_sees_a_strided_array():
    with pytest.raises(ValueError, match="C-ordered"):
        blas.lower_gram(np.ones((4, 6))[:, ::2])
