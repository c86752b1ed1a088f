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


def paths(repeats: int) -> None:
    rows = []
    for name, problem in problems():
        exact = fit(problem, tol=1e-12)
        with running(["adelie"], problem, grid := exact.path_.grid) as [adelie]:
            theirs = {"adelie": partial(adelie.run, "path", 1e-7)} if adelie.version else {}
            seconds = medians({"ours": timed(partial(fit, problem))} | theirs, min(repeats, 3))
            found = [solutions(model).toarray() for model in (exact, fit(problem))]
            found += [adelie.result().reshape(-1, found[0].shape[1])] if theirs else []
        best, *others = (objectives(problem, grid, steps) for steps in found)
        excess = [(own - best[: len(own)]).max() / best[0] for own in others]
        ratio = seconds.get("adelie", np.nan) / seconds["ours"]
        against = (
            [f"{1000 * seconds['adelie']:.0f}", f"{excess[1]:.0e}", f"{ratio:.1f}×", verdict(ratio, 1)]
            if theirs
            else ["absent"]
        )
        size = "{:,} × {:,}".format(*problem.X.shape)
        ours = [f"{1000 * seconds['ours']:.0f}", f"{excess[0]:.0e}" + " MISSED" * bool(excess[0] > ACCURACY)]
        rows.append([name, size, f"{len(problem.group_sizes):,}", *ours, *against])
    header = [
        "Job",
        "Rows × columns",
        "Groups",
        "penalpath, ms",
        "Excess",
        "adelie, ms",
        "Excess",
        "Against ours",
        "Target",
    ]
    print_table("The group lasso: a path", header, rows)
