import ctypes
from types import SimpleNamespace

import pytest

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
