"""A peer in a process of its own: R, or a Python environment with other versions.

The worker gets a folder that holds the problem. It prints "ready VERSION", then answers each
line "JOB TOLERANCE SECONDS" with the median time of as many runs as fill those seconds,
leaving the result in the folder. An R worker also answers "load", by reading the folder again.
"""

import math
import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.timing import TURN
from benchmarks.workloads import Problem

FAMILIES = ["gaussian", "binomial", "poisson", "gamma", "tweedie", "negative_binomial", "cox"]
FAMILIES += ["multinomial", "grouped_multinomial", "mgaussian"]
HERE = Path(__file__).parent
LIVE_APART = "adelie", "glmstar", "glum", "hidimstat", "doubleml"  # each in an environment of its own


def command(peer: str) -> list[str]:
    if peer in ("glmnet", "leaps"):
        return ["Rscript", str(HERE / "worker.R"), peer]
    python = HERE.parents[1] / ".tools" / peer / "bin" / "python" if peer in LIVE_APART else sys.executable
    return [str(python), str(HERE / "worker.py"), peer]


def write_problem(folder: Path, problem: Problem, lambdas: np.ndarray) -> None:
    X = problem.X
    settings = [*X.shape, FAMILIES.index(problem.family), problem.n_free, problem.standardize, sparse.issparse(X)]
    arrays = {"settings": settings, "y": problem.y, "lambdas": lambdas, "group_sizes": problem.group_sizes}
    arrays |= {"values": X.data, "rows": X.indices, "starts": X.indptr} if sparse.issparse(X) else {"values": X.T}
    for name, values in arrays.items():
        np.asarray(values, dtype=np.float64).tofile(folder / name)


class Peer:
    """A running worker. `version` is None if the peer is not installed."""

    def __init__(self, name: str, folder: Path) -> None:
        self.name, self.version, self._folder, self._process = name, None, folder, None
        words = [*command(name), str(folder)]
        if shutil.which(words[0]):
            self._process = subprocess.Popen(
                words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, process_group=0
            )
            state, _, version = self._process.stdout.readline().strip().partition(" ")
            self.version = version if state == "ready" else None

    def run(self, job: str, tolerance: float = 0.0, fill: float = TURN, limit: float | None = None) -> float:
        """The seconds. After `limit` of them the worker is ended, and the result is infinite."""
        print(job, tolerance, fill, file=self._process.stdin, flush=True)
        if not select.select([self._process.stdout], [], [], limit)[0]:
            os.killpg(self._process.pid, signal.SIGKILL)  # with any workers of its own
            return math.inf
        answer = self._process.stdout.readline()
        if not answer:
            raise RuntimeError(f"{self.name} stopped during {job!r}; its error is above.")
        return float(answer)

    def load(self, problem: Problem) -> None:
        """Give an R worker another problem, with no grid. That saves the seconds that R takes to start."""
        write_problem(self._folder, problem, np.empty(0))
        self.run("load", fill=0)

    def result(self) -> np.ndarray:
        return np.fromfile(self._folder / f"{self.name}.out")

    def choice(self) -> np.ndarray:
        """The coefficients that the peer's own cross-validation chooses."""
        self.run("choose", fill=0)
        return self.result()

    def close(self) -> None:
        if self._process:
            self._process.communicate()


@contextmanager
def running(names: list[str], problem: Problem, lambdas: np.ndarray) -> Iterator[list[Peer]]:
    """The named peers, each with the problem loaded."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        write_problem(Path(folder), problem, lambdas)
        yield [stack.enter_context(closing(Peer(name, Path(folder)))) for name in names]


def glmnet_choices(problem: Problem, trains: Sequence[np.ndarray]) -> list[np.ndarray] | None:
    """The coefficients of cv.glmnet, with its defaults and at lambda.min, on each set of rows. None if it is absent.

    Nothing is timed, so two workers each take half of the sets.
    """

    def choose(rows: Sequence[np.ndarray]) -> list[np.ndarray]:
        parts = (problem._replace(X=problem.X[train], y=problem.y[train]) for train in rows)
        with running(["glmnet"], next(parts), np.empty(0)) as [glmnet]:
            if not glmnet.version:
                return []
            found = [glmnet.choice()]
            for part in parts:
                glmnet.load(part)
                found.append(glmnet.choice())
        return found

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(choose, [trains[: len(trains) // 2], trains[len(trains) // 2 :]])
    return first + second or None
