"""That a run with NUMBA_BOUNDSCHECK=1 has checked every kernel. `./run wheel` runs this last, with no cache."""

import gc
import sys

import numba
import numpy as np
import pytest
from numba.extending import is_jitted

from penalpath.data.packed import unpack
from penalpath.solver.linalg import dot, subtract_symmetric
from penalpath.utils.native.functions import Function

pytestmark = pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="bounds checking is off; ./run wheel turns it on")


def test_a_read_past_the_end_is_caught():
    with pytest.raises(IndexError):
        unpack(np.zeros(5), np.empty((3, 3)))
    with pytest.raises(IndexError):
        dot(np.zeros(5), np.zeros(4))
    with pytest.raises(IndexError):
        subtract_symmetric(np.zeros(36), 0, np.zeros(8), np.zeros(7))  # in the last lane of a vector


def test_every_kernel_has_run():
    modules = [module for name, module in sys.modules.items() if name.startswith("penalpath.")]
    kernels = {value for module in modules for value in vars(module).values() if is_jitted(value)}
    assert len(kernels) > 50
    assert sorted(f"{one.__module__}.{one.__name__}" for one in kernels if not one.signatures) == []


def test_every_native_function_has_run():
    ours = [one for one in gc.get_objects() if type(one) is Function and one.symbol.startswith("penalpath.")]
    written = [one for one in ours if not (one.is_callback or getattr(one, "__isabstractmethod__", False))]
    assert len(written) > 80
    assert sorted(one.symbol for one in written if not one.slot[0]) == []
