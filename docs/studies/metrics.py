"""The papers' measures of prediction and selection. The model error is a method of `simulate.Simulation`."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from penalpath.utils.arrays import Floats


def out_of_sample_r2(new: Floats, predicted: Floats) -> float:
    """1 − var(error) / var(new responses)."""
    return float(1 - np.var(new - predicted) / np.var(new))


def relative_mspe(error: float, least: float) -> float:
    """The excess over the least mean squared prediction error of any λ, in parts per thousand."""
    return 1000 * (error / least - 1)


def percent_worse(rmse: pd.Series, best_possible: float) -> pd.Series:
    return 100 * (rmse / best_possible - 1)


def relative_efficiency(rmse: pd.Series) -> pd.Series:
    """The least of the methods' mean errors, over each one's."""
    return rmse.min() / rmse


def cp_oracle(X: Floats, y: Floats, sigma: float) -> tuple[np.ndarray, Floats]:
    """The mask of columns and the fitted values of the Cp oracle, which stands in for a true support.

    It is least squares on the first k columns, in their true order of size, with k minimizing RSS + 2σ²k for the true
    σ. It looks as far as half the rows.
    """
    Q = np.linalg.qr(np.column_stack([np.ones(len(y)), X[:, : len(y) // 2]]))[0]
    z = Q.T @ y
    size = int(np.argmin(2 * sigma**2 * np.arange(len(z)) - np.cumsum(z**2)))
    return np.arange(X.shape[1]) < size, Q[:, : size + 1] @ z[: size + 1]


def positives(coef: Floats, truth: np.ndarray) -> tuple[int, int]:
    """The true and the false positives."""
    return int(np.sum((coef != 0) & (truth != 0))), int(np.sum((coef != 0) & (truth == 0)))


def discovery_rates(coef: Floats, truth: np.ndarray) -> tuple[float, float]:
    """The false discovery rate, 0 for an empty model, and the sensitivity."""
    true, false = positives(coef, truth)
    return false / max(true + false, 1), true / max(int(np.count_nonzero(truth)), 1)


def selects_correctly(coef: Floats, truth: Floats) -> bool:
    return bool(((coef != 0) == (truth != 0)).all())


def groups_correctly(groups: Iterable[Mapping[str, int]], truth: Floats) -> bool:
    """Whether each set of equal true effects lies in one of the `groups`, and no two in the same."""
    found = [{truth[int(term[1:])] for term in group} - {0} for group in groups]
    members = sum(truth[int(term[1:])] != 0 for group in groups for term in group)
    return members == np.count_nonzero(truth) and sorted(map(len, filter(None, found))) == [1] * len(set(truth) - {0})
