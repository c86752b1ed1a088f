"""Compiled objects and calls by address, and what a new process compiles and says."""

import gc
import os
import shutil
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import penalpath
from penalpath.solver.linalg import dot
from penalpath.utils.arrays import Floats, Ints
from penalpath.utils.native.functions import callback, native
from penalpath.utils.native.structs import Struct


class Shape(Struct):
    side: float

    @native
    def area(self) -> float:
        return self.side * self.side


class Cube(Shape):
    faces: int

    @native
    def area(self) -> float:
        return self.faces * self.side * self.side


class Holder(Struct):
    first: Shape
    second: Shape
    is_swapped: bool
    values: Floats
    places: Ints

    @native
    def swap(self) -> float:
        self.first, self.second, self.is_swapped = self.second, self.first, not self.is_swapped
        return self.first.area()

    @callback
    def hear(self, count: int, share: float, values: Floats, shape: Shape) -> None:
        self.heard = 1 // count, share, values.copy(), shape

    @native
    def tell(self, count: int) -> None:
        self.hear(count, 0.5, self.values[1:], self.second)


def holder():
    made = Holder()
    made.first, made.second, made.values = Shape(), Cube(), np.arange(3.0)
    made.first.side, made.second.side, made.second.faces = 2, 3, 6
    return made


@native
def arithmetic(whole: int, real: float, out: Floats) -> None:
    mixed = whole
    mixed += real
    out[0], out[1], out[2], out[3], out[4] = whole // 3, whole % 3, whole / 4, whole**2, real**-2
    out[5], out[6], out[7], out[8] = (whole > 0) + (real > 0), (whole & 5) << 2, -whole >> 1, mixed - (real < whole)


@pytest.mark.parametrize("whole", [-7, 0, 2, 2**20 + 1])
@pytest.mark.parametrize("real", [-0.25, 3.0])
def test_operators_mean_what_they_do_in_python(whole, real):
    compiled, plain = np.empty(9), np.empty(9)
    arithmetic(whole, real, compiled), arithmetic.function(whole, real, plain)
    assert compiled == pytest.approx(plain, rel=1e-15)


def test_a_subclass_stands_in_and_python_sees_an_exchange():
    one = holder()
    assert one.swap() == 54 and isinstance(one.first, Cube) and one.is_swapped is True
    assert one.swap() == 4 and one.is_swapped is False


def test_a_callback_gets_its_arguments_and_its_error_comes_out():
    one = holder()
    one.tell(1)
    assert one.heard[:2] == (1, 0.5) and list(one.heard[2]) == [1, 2] and one.heard[3] is one.second
    with pytest.raises(ZeroDivisionError):
        one.tell(0)
    with ThreadPoolExecutor(2) as pool:
        jobs = [pool.submit(holder().tell, k % 2) for k in range(200)]
    assert [type(job.exception()) for job in jobs] == [ZeroDivisionError, type(None)] * 100


def test_vectors_keep_their_entries_as_they_grow():
    one = holder()
    one.allocate(("values", "places"), 5)
    one.places[:] = range(5)
    one.allocate(("values", "places"), 11)
    assert list(one.values) == [0, 1, 2, *[0] * 8] and list(one.places) == [0, 1, 2, 3, 4, *[0] * 6]


@pytest.mark.parametrize(
    "array", [np.ones(4, np.float32), np.ones(8)[::2], np.ones((2, 2), order="F"), np.ones(4, ">f8")]
)
def test_an_array_that_would_be_misread_is_refused(array):
    with pytest.raises(TypeError, match="contiguous array of float64"):
        dot(array, np.ones(4))
    with pytest.raises(TypeError, match="must be a Shape"):
        Holder().first = Holder()


def test_a_fit_frees_its_solver_without_the_collector(monkeypatch):
    made, new = [], Struct.__new__
    monkeypatch.setattr(Struct, "__new__", lambda cls, *_, **__: made.append(weakref.ref(one := new(cls))) or one)
    X = np.random.default_rng(0).standard_normal((40, 3000))
    model = penalpath.GammaLasso(gamma=1, select="bic", lambdas=[0.5], l1_ratio=0.9).fit(X, X[:, 0])
    made.clear()  # compiling keeps some frames alive
    gc.disable()
    try:
        model.fit(X, X[:, 0])
        assert len(made) > 10 and not any(reference() for reference in made)
    finally:
        gc.enable()


SCRIPT = """
import gc, numpy as np
from penalpath.solver.linalg import copy, dot
copy(np.ones(2), np.ones(2))
assert dot(np.ones(2), np.ones(2)) == 2 and gc.isenabled()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_hears_once_of_compiling_and_the_cache_follows_the_source(tmp_path):
    package = shutil.copytree(
        Path(penalpath.__file__).parent, tmp_path / "penalpath", ignore=lambda *_: ["__pycache__"]
    )
    for folder in package, package / "solver":
        folder.chmod(0o755)  # the install may be read-only
    (package / "__init__.py").unlink()  # which spares importing scikit-learn
    (package / "__init__.py").touch()
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PENALPATH_QUIET": ""}

    def said(on_terminal):
        reader, writer = os.openpty() if on_terminal else os.pipe()
        subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=settings, stderr=writer, check=True)
        os.write(writer, b"end\n")
        text = ""
        while "end" not in text:
            text += os.read(reader, 1000).decode()
        os.close(reader), os.close(writer)
        return text.count("compiling")

    assert [said(True), said(True)] == [1, 0]
    (package / "solver" / "new.py").write_text("# any change to the solver's source")
    before = len(list(tmp_path.rglob("*.nbc")))
    assert said(False) == 0 and len(list(tmp_path.rglob("*.nbc"))) > before
