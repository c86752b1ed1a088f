"""The seeded inputs that the benchmarks are run on."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import signal, sparse

SHAPES = {"square": (1000, 1000), "tall": (100_000, 200), "wide": (200, 20_000)}
GRID = {"lambda_min_ratio": 0.01}  # what times are stated on: an automatic grid may go further, and fit twice
DATA = Path(os.environ.get("PENALPATH_DATA", Path(__file__).parents[2] / "shared" / "data"))


class Problem(NamedTuple):
    X: Any
    y: np.ndarray
    family: str = "gaussian"
    n_free: int = 0  # the first columns are not penalized
    standardize: bool = True
    group_sizes: tuple[int, ...] = ()  # of consecutive columns, for the group lasso


def _autoregressive(rng: np.random.Generator, n: int, p: int, rho: float) -> np.ndarray:
    shocks = rng.standard_normal((p, n))
    shocks[1:] *= np.sqrt(1 - rho**2)
    return np.asfortranarray(signal.lfilter([1], [1, -rho], shocks, axis=0).T)


def studies(n: int, p: int, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """X, y and the study of each row, for `count` studies of `n` rows that share six markers."""
    rng = np.random.default_rng(0)
    X = _autoregressive(rng, n * count, p, 0.2)
    return X, X[:, :6] @ np.ones(6) + 0.5 + rng.standard_normal(len(X)), np.arange(len(X)) // n


def regression(n: int, p: int, rho: float = 0.5, family: str = "gaussian") -> Problem:
    """Column-major AR(1) columns, and coefficients (−1)^j exp(−j/50).

    Gaussian noise has half the signal's sd. Log odds have sd 2, and log rates mean 1 and sd ½.
    """
    rng = np.random.default_rng(0)
    X = _autoregressive(rng, n, p, rho)
    rank = np.arange(1, p + 1)
    truth = X @ (np.where(rank % 2, -1, 1) * np.exp(-rank / 50))
    if family == "binomial":
        return Problem(X, (2 * truth / truth.std() + rng.logistic(size=n) > 0).astype(float), family)
    if family == "poisson":
        return Problem(X, rng.poisson(np.exp(1 + truth / truth.std() / 2)).astype(float), family)
    if family in ("gamma", "tweedie"):
        mean = np.exp(1 + truth / truth.std() / 2)
        amounts = rng.gamma(2, mean / 2) if family == "gamma" else rng.gamma(rng.poisson(mean**0.5), mean**0.5)
        return Problem(X, amounts, family)
    return Problem(X, truth + rng.standard_normal(n) * truth.std() / 2)


def words(n: int = 10_000, p: int = 1_000_000) -> Problem:
    """Like text: 300 words a row, drawn by Zipf's law, and 200 of the commonest 2,000 matter."""
    rng = np.random.default_rng(0)
    chance = 1 / np.arange(20, p + 20)
    drawn = rng.choice(p, (n, 300), p=chance / chance.sum())
    X = sparse.csc_array((np.ones(drawn.size), (np.arange(n).repeat(300), drawn.ravel())), (n, p))
    truth = X[:, :2000:10] @ rng.standard_normal(200)
    return Problem(X, truth + rng.standard_normal(n) * truth.std() / 2)


def hockey() -> tuple[Problem, np.ndarray] | None:
    """NHL goals 2002–2014 (Gramacy, Jensen, Taddy) and the column names; None without the file."""
    if not (DATA / "hockey.npz").exists():
        return None
    with np.load(DATA / "hockey.npz") as file:
        X = sparse.csc_array((file["data"], file["indices"], file["indptr"]), file["shape"], dtype=float)
        return Problem(X, file["y"].astype(float), "binomial", int(file["n_free"]), False), file["names"]
