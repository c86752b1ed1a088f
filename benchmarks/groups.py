"""The time of a group lasso path, beside adelie."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.preprocessing import SplineTransformer

from benchmarks import workloads
from benchmarks.lasso import ACCURACY, solutions
from benchmarks.peers.process import running
from benchmarks.real_problems import SOURCES, deviances, load_frame
from benchmarks.timing import medians, print_table, timed, verdict
from benchmarks.workloads import Problem
from penalpath import GroupLasso, GroupLassoClassifier

REAL = "ames", "concrete", "hitters", "sacramento", "alzheimer", "attrition", "email", "doctor-visits"


def _group_of(column: pd.Series) -> np.ndarray:
    """A factor's indicators, a cubic spline of five columns for a number with many values, or the number itself."""
    if not pd.api.types.is_numeric_dtype(column):
        return pd.get_dummies(column, dtype=float).to_numpy()
    values = column.fillna(column.median()).to_numpy(float)[:, None]
    return SplineTransformer(4, include_bias=False).fit_transform(values) if column.nunique() > 20 else values


def problems() -> Iterator[tuple[str, Problem]]:
    for name in REAL:
        frame, y = load_frame(SOURCES[name])
        blocks = [_group_of(column) for _, column in frame.items() if column.nunique() > 1]
        blocks = [block[:, block.std(axis=0) > 1e-8] for block in blocks]
        sizes = tuple(block.shape[1] for block in blocks)
        yield name, Problem(np.asfortranarray(np.hstack(blocks)), y, SOURCES[name].family, group_sizes=sizes)
    variants = {"": {}, ", ρ = 0.95": {"rho": 0.95}, ", logistic": {"family": "binomial"}}
    for name, (n, p) in workloads.SHAPES.items():
        for label, arguments in variants.items():
            yield name + label, workloads.regression(n, p, **arguments)._replace(group_sizes=(10,) * (p // 10))
    yield "square, groups of 100", workloads.regression(1000, 1000)._replace(group_sizes=(100,) * 10)


def fit(problem: Problem, **arguments: Any) -> Any:
    estimator = GroupLassoClassifier if problem.family == "binomial" else GroupLasso
    labels = np.arange(len(problem.group_sizes)).repeat(problem.group_sizes)
    return estimator(family=problem.family, feature_groups=labels, **workloads.GRID, **arguments).fit(*problem[:2])


def objectives(problem: Problem, lambdas: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Half the mean deviance, and the penalty, of rows that have the intercept first."""
    (X, y, family), sizes = problem[:3], np.array(problem.group_sizes)
    mean = {"gaussian": np.asarray, "binomial": expit, "poisson": np.exp}[family](X @ steps[:, 1:].T + steps[:, 0])
    norms = np.sqrt(np.add.reduceat(np.square(steps[:, 1:] * X.std(axis=0)), np.cumsum(sizes) - sizes, axis=1))
    return deviances(family, y[:, None], mean).mean(axis=0) / 2 + lambdas[: len(steps)] * (norms @ np.sqrt(sizes))


def _compare(name: str, problem: Problem, repeats: int) -> list[str]:
    exact = fit(problem, tol=1e-12)
    grid, width = exact.path_.grid, problem.X.shape[1] + 1
    best = objectives(problem, grid, solutions(exact).toarray())

    def excess(steps: np.ndarray) -> float:
        own = objectives(problem, grid, steps.reshape(-1, width))
        return float((own - best[: len(own)]).max() / best[0])

    jobs, errors = {"ours": timed(partial(fit, problem))}, [excess(solutions(fit(problem)).toarray())]
    with running(["adelie"], problem, grid) as [adelie]:
        # Its default tolerance, and then the loosest that has our stated accuracy.
        for tolerance in 1e-7 / 10.0 ** np.arange(5 * bool(adelie.version)):
            jobs["accurate"] = job = partial(adelie.run, "path", tolerance)
            jobs.setdefault("default", job)
            job(fill=0)
            errors.append(excess(adelie.result()))
            if errors[-1] <= ACCURACY:
                break
        if len(errors) == 2:
            del jobs["accurate"]
        seconds = medians(jobs, min(repeats, 5))
    row = [name, "{:,} × {:,}".format(*problem.X.shape), f"{len(problem.group_sizes):,}"]
    row += [f"{1000 * seconds['ours']:.0f}", f"{errors[0]:.0e}"]
    if "default" not in seconds:
        return [*row, "absent"]
    default, accurate = (seconds.get(which, seconds["default"]) / seconds["ours"] for which in ("default", "accurate"))
    return [*row, f"{errors[1]:.0e}", f"{default:.1f}×", f"{accurate:.1f}×", verdict(accurate, 1)]


def paths(repeats: int) -> None:
    header = ["Job", "Rows × columns", "Groups", "penalpath, ms", "Excess", "adelie's excess", "adelie at its default"]
    rows = [_compare(name, problem, repeats) for name, problem in problems()]
    print_table("The group lasso: a path", [*header, f"adelie at {ACCURACY:.0e}", "Target"], rows)
