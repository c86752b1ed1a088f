"""How well the chosen model predicts real data, beside cv.glmnet; and leave-one-out beside real refits."""

import time
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import clone
from sklearn.model_selection import LeaveOneOut

from benchmarks.peers.process import glmnet_choices
from benchmarks.real_problems import SOURCES, Source, deviances, expected, lasso, load, outer_folds, stored
from benchmarks.timing import print_table, verdict
from benchmarks.workloads import DATA, Problem
from penalpath import PathEdgeWarning

REFERENCE = DATA.parent / "reference" / "real_data.csv"  # another run of cv.glmnet, which the targets are stated on
# These had no part in the targets. They show whether the figures hold on other data.
FURTHER = {
    "meats-protein": Source("modeldata", "meats", "protein", unused=("water", "fat")),
    "boston": Source("MASS", "Boston", "medv"),
    "saratoga": Source("mosaicData", "SaratogaHouses", "price"),
    "cpus": Source("MASS", "cpus", "perf", unused=("name", "estperf")),
    "biopsy": Source("MASS", "biopsy", "class", "binomial", ("ID",)),
    "cells": Source("modeldata", "cells", "class", "binomial", ("case",)),
    "credit-card": Source("AER", "CreditCard", "card", "binomial"),
    "parkinsons": Source("modeldata", "pd_speech", "class", "binomial"),
    "boat-trips": Source("AER", "RecreationDemand", "trips", "poisson"),
    "school-absence": Source("MASS", "quine", "Days", "poisson"),
}
MEAN = {"gaussian": np.asarray, "binomial": expit}


class HeldOut(NamedTuple):
    deviance: float
    terms: float
    seconds: float = np.nan  # the median of the folds' fits; a peer's are timed by the speed suites instead
    edge_warnings: int = 0


def held_out(problem: Problem, model: Any) -> HeldOut:
    X, y, results = problem.X, problem.y, []
    for train, test in outer_folds(len(y)):
        rows = X[train]
        with warnings.catch_warnings(record=True, action="always") as heard:
            start = time.perf_counter()
            model.fit(rows, y[train])
            seconds = time.perf_counter() - start
        losses = deviances(problem.family, y[test], expected(model, X[test]))
        at_edge = any(warning.category is PathEdgeWarning for warning in heard)
        results.append((losses, np.count_nonzero(model.coef_), seconds, at_edge))
    losses, terms, seconds, at_edge = zip(*results, strict=True)
    return HeldOut(np.concatenate(losses).mean(), np.mean(terms), np.median(seconds), sum(at_edge))


def glmnet_held_out(problem: Problem) -> HeldOut | None:
    """cv.glmnet with its defaults, at lambda.min. None if it is not installed."""
    X, y, mean = problem.X, problem.y, MEAN.get(problem.family, np.exp)
    trains, tests = zip(*outer_folds(len(y)), strict=True)
    if not (found := glmnet_choices(problem, trains)):
        return None
    losses = [
        deviances(problem.family, y[test], mean(coef[0] + X[test] @ coef[1:]))
        for test, coef in zip(tests, found, strict=True)
    ]
    return HeldOut(np.concatenate(losses).mean(), np.mean([np.count_nonzero(coef[1:]) for coef in found]))


def _beside_glmnet(title: str, problems: dict[str, Problem], stated: pd.Series | None = None) -> pd.DataFrame:
    """Print the table. Returns each problem's ratios, which are to the `stated` deviances if there are any."""
    rows, ratios = [], {}
    for name, problem in problems.items():
        lasso(problem, select="loo").fit(problem.X, problem.y)  # compiles
        default, loo = (held_out(problem, lasso(problem, select=select)) for select in ("aicc", "loo"))
        peer = glmnet_held_out(problem)
        base = stated[name] if stated is not None else peer.deviance if peer else np.nan
        ratios[name] = (
            default.deviance / base,
            loo.deviance / base,
            loo.seconds / default.seconds,
            default.edge_warnings,
        )
        row = [name, problem.family, "{:,} × {:,}".format(*problem.X.shape), f"{base:.4g}"]
        for fit in [default, loo, *[peer] * (peer is not None)]:
            row += [f"{fit.deviance / base:.3f}", f"{fit.terms:.0f}"]
        rows.append(row)
    header = ["Problem", "Family", "Shape", "cv.glmnet's deviance"]
    header += [label for who in ("Default", "Leave-one-out", "cv.glmnet, this run") for label in (who, "Terms")]
    print_table(title, header, rows)
    return pd.DataFrame.from_dict(ratios, orient="index", columns=["default", "loo", "time", "warnings"])


def choices(repeats: int) -> None:
    stated = pd.read_csv(REFERENCE, index_col="problem")["cv_glmnet"] if REFERENCE.exists() else None
    problems = {name: load(source) for name, source in SOURCES.items()}
    found = _beside_glmnet("Held-out deviance on real data, over cv.glmnet's", problems, stated)
    within, warned, time_ratio = int((found["loo"] <= 1.02).sum()), int(found["warnings"].sum()), found["time"]
    rows = [
        ["Default, worst", f"{found['default'].max():.3f}", verdict(found["default"].max(), 1.05, at_most=True)],
        ["Default, edge warnings", str(warned), f"0: {'MISSED' if warned else 'met'}"],
        ["Leave-one-out, within 2%", str(within), f"≥ 14: {'met' if within >= 14 else 'MISSED'}"],
        ["Leave-one-out, worst", f"{found['loo'].max():.3f}", verdict(found["loo"].max(), 1.05, at_most=True)],
    ]
    for label, ratio in ("median", time_ratio.median()), (f"worst ({time_ratio.idxmax()})", time_ratio.max()):
        rows.append([f"Its time over the default's, {label}", f"{ratio:.1f}×", verdict(ratio, 3, at_most=True)])
    print_table("Against the targets", ["Figure", "Measured", "Target"], rows)


def further_choices(repeats: int) -> None:
    problems = {name: load(source) for name, source in FURTHER.items()}
    problems |= stored("riboflavin", "leukemia")
    _beside_glmnet("The same on other real data", problems)


def refits(repeats: int) -> None:
    rows = []
    for name, source in SOURCES.items():
        problem = load(source)
        some = np.random.default_rng(0).permutation(len(problem.y))[:400]
        X, y = problem.X[some], problem.y[some]
        model = lasso(problem, select="loo").fit(X, y)
        exact = clone(model).set_params(select="cv", lambdas=model.path_.grid, cv=LeaveOneOut()).fit(X, y).cv_.mean
        error, step = model.loo_.mean / exact - 1, model.index_
        row = [
            name,
            f"{model.path_.df[step] / len(y):.2f}",
            f"{error[step]:+.1%}",
            f"{np.abs(error[: step + 1]).max():.1%}",
        ]
        rows.append([*row, f"{np.abs(error[step:]).max():.1%}", f"{exact[step] / exact.min() - 1:.1%}"])
    header = ["Problem", "df ÷ rows", "Error at the chosen step", "Largest before it", "Largest after it"]
    print_table("Approximate leave-one-out against refits, on at most 400 rows", [*header, "Above the best step"], rows)
