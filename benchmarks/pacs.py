"""PACS beside a general conic solver, and its growth with p."""

import importlib.util
import warnings
from functools import partial

import numpy as np

from benchmarks import workloads
from benchmarks.timing import medians, print_table, timed, verdict
from penalpath import PACS, TunedRidge


def clarabel_path(X: np.ndarray, y: np.ndarray, lambdas: np.ndarray, ours: np.ndarray) -> tuple[float, float]:
    """Clarabel's own seconds, without CVXPY's set-up, and the most that our objective exceeds its, relatively."""
    import cvxpy as cp

    lengths = np.linalg.norm(X - X.mean(axis=0), axis=0)
    Z, pilot = (X - X.mean(axis=0)) / lengths, TunedRidge(select="aic").fit(X, y).coef_ * lengths
    (j, k), beta, lam = np.triu_indices(len(pilot), 1), cp.Variable(len(pilot)), cp.Parameter(nonneg=True)
    r = (Z.T @ Z)[j, k]
    penalty = cp.abs(beta) @ (1 / np.abs(pilot))
    for sign in -1, 1:
        penalty += cp.abs(beta[j] + sign * beta[k]) @ (1 / ((1 + sign * r) * np.abs(pilot[j] + sign * pilot[k])))
    objective = cp.sum_squares(y - y.mean() - Z @ beta) + lam * penalty
    problem, seconds, excess = cp.Problem(cp.Minimize(objective)), 0.0, -np.inf
    for lam.value, solution in zip(lambdas, ours, strict=True):
        with warnings.catch_warnings(action="ignore"):  # where it doubts its accuracy, the excess tells
            problem.solve(cp.CLARABEL)
        seconds, theirs = seconds + problem.solver_stats.solve_time, objective.value
        beta.value = solution * lengths
        excess = max(excess, objective.value / theirs - 1)
    return seconds, excess


def pacs(repeats: int) -> None:
    problems = {"small": (400, 100), "large": (2000, 500), "oscar": (200, 20_000)}
    data = {name: workloads.regression(*shape)[:2] for name, shape in problems.items()}
    fits = {name: partial(PACS("oscar" if name == "oscar" else "adcorr").fit, *data[name]) for name in problems}
    seconds = medians({name: timed(fit) for name, fit in fits.items()}, repeats)
    growth = seconds["large"] / seconds["small"]
    rows = [["PACS, 400 × 100", f"{seconds['small']:.3f}", "1.0×"], ["Clarabel, the same", "absent"]]
    if importlib.util.find_spec("cvxpy"):
        path = fits["small"]().path_
        taken, excess = clarabel_path(*data["small"], path.grid, path.coef)
        ratio = taken / seconds["small"]
        rows[1][1:] = f"{taken:.1f}", f"{ratio:.0f}×", verdict(ratio, 100), f"{excess:.0e}"
    rows.append(["PACS, 2,000 × 500", f"{seconds['large']:.2f}", f"{growth:.0f}×", verdict(growth, 50, at_most=True)])
    rows.append(["OSCAR, 200 × 20,000", f"{seconds['oscar']:.2f}"])
    print_table("PACS paths", ["Job", "Seconds", "Against the first", "Target", "Our objective's excess"], rows)
