"""How a fit uses the machine: vector instructions, running threads, and the wait for Ctrl-C."""

import _thread
import platform
import re
import signal
import statistics
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np

from benchmarks import workloads
from benchmarks.lasso import fit
from benchmarks.timing import print_table
from penalpath import BOSS, MCP, PACS, BestSubset, IntegrativeBoosting, TunedRidge
from penalpath.data import tiles
from penalpath.ridge import tridiagonal
from penalpath.solver import linalg
from penalpath.solver.families import binomial, poisson
from penalpath.solver.matrices import dense, screened
from penalpath.utils.native.functions import Function

HOT_LOOPS = {
    "a sweep of the Hessian": linalg.subtract_rows,
    "the cross-products of a dense X": tiles.add_tile,
    "the gradient of a dense X": dense.DenseMatrix._dots,
    "the screen of a wide X": screened.ScreenedMatrix._scan,
    "the logistic loss": binomial._logistic,
    "the Poisson loss": poisson.Poisson.row_derivatives,
    "ridge's leave-one-out": tridiagonal._solved_squares,
}
REGISTERS = {"xmm": 128, "ymm": 256, "zmm": 512}  # of x86, in bits


def _vector_bits(kernel: Any) -> int:
    """The widest vectors that it multiplies. Cached code cannot be inspected, so it is compiled afresh."""
    if isinstance(kernel, Function):
        kernel.compile()
        kernel = kernel.dispatcher
    fresh = numba.jit(pipeline_class=kernel._compiler.pipeline_class, **kernel.targetoptions)(kernel.py_func)
    fresh.compile(signature := kernel.signatures[0])
    products = re.findall(
        r"^\s*(?:\{vex\}\s*)?v?(?:mulp[sd]|fn?m(?:add|sub)\d+p[sd]|pmaddwd|pdpwssd)\s.*",
        fresh.inspect_asm(signature),
        re.M,
    )
    return max((bits for name, bits in REGISTERS.items() if any(name in line for line in products)), default=0)


def vectors(repeats: int) -> None:
    if platform.machine().lower() not in ("x86_64", "amd64"):
        print("\nFinding vector instructions needs an x86 processor.")
        return
    fit(workloads.regression(*workloads.SHAPES["tall"]))
    TunedRidge().fit(*workloads.regression(500, 500)[:2])
    rows = [[name, str(_vector_bits(kernel) or "NONE")] for name, kernel in HOT_LOOPS.items()]
    print_table("Vector instructions", ["Loop", "Bits"], rows)


def _running_threads() -> int:
    states = []
    for task in Path("/proc/self/task").iterdir():
        try:
            states.append((task / "stat").read_text().rpartition(") ")[2][0])
        except OSError:  # it has just ended
            continue
    return states.count("R") - 1  # less the one that is looking


def _census(job: Callable[[], object]) -> list[int]:
    counts, done = [], threading.Event()

    def look() -> None:
        while not done.wait(0.003):
            counts.append(_running_threads())

    job()
    time.sleep(0.3)
    watcher = threading.Thread(target=look)
    watcher.start()
    job()
    done.set()
    watcher.join()
    return counts


def threads(repeats: int) -> None:
    if not Path("/proc/self/task").exists():
        print("\nCounting threads needs Linux.")
        return
    rows = []
    for name, shape in workloads.SHAPES.items():
        for n_jobs in 1, 2:
            counts = _census(partial(fit, workloads.regression(*shape), select="cv", n_jobs=n_jobs))
            rows.append([name, str(n_jobs), f"{statistics.mean(counts):.1f}", str(max(counts))])
    print_table("Threads that want a core, during cross-validation", ["Workload", "n_jobs", "Mean", "Most"], rows)


def _wait_for_interrupt(job: Callable[[], object], after: float) -> float | None:
    """Seconds from Ctrl-C to the stop; None if the job ended first."""
    before, timer = (
        signal.signal(signal.SIGINT, signal.default_int_handler),
        threading.Timer(after, _thread.interrupt_main),
    )
    start = time.perf_counter()
    timer.start()
    try:
        job()
    except KeyboardInterrupt:
        return time.perf_counter() - start - after
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, before)
    return None


def interrupts(repeats: int) -> None:
    large, (X, y, *_) = workloads.regression(3000, 3000, 0.95), workloads.regression(1500, 1500)
    noise = np.random.default_rng(1).standard_normal(60)
    jobs = {
        "lasso at one tiny λ, 3,000 × 3,000": partial(fit, large, lambdas=1e-6),
        "BOSS, 3,000 × 2,500": partial(BOSS().fit, large.X[:, :2500], large.y),
        "best subset, 60 × 40": partial(BestSubset().fit, X[:60, :40], noise),
        "ridge, 3,000 × 3,000": partial(TunedRidge().fit, large.X, large.y),
        "PACS, 1,500 × 800": partial(PACS().fit, X[:, :800], y),
        "MCP, 1,500 × 1,500": partial(MCP().fit, X, y),
        "boosting, 3,000 × 3,000": partial(IntegrativeBoosting(n_steps=3000).fit, large.X, large.y),
    }
    rows = []
    for name, job in jobs.items():
        waits = [wait for after in (0.4, 0.9, 1.5) if (wait := _wait_for_interrupt(job, after)) is not None]
        rows.append([name, f"{max(waits):.2f}" if waits else "ended first"])
    print_table("From Ctrl-C to the stop", ["Fit", "Longest of three waits, s"], rows)
