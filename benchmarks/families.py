"""The gamma, Tweedie, negative binomial and Huber families: the chosen model, and the time of a path."""

import warnings
from functools import partial

import numpy as np
from sklearn.linear_model import HuberRegressor
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks import workloads
from benchmarks.lasso import excess_over, fit, solutions
from benchmarks.peers.process import running
from benchmarks.real_data import glmnet_held_out, held_out
from benchmarks.real_problems import Source, deviances, lasso, load, outer_folds
from benchmarks.timing import medians, print_table, timed, verdict
from benchmarks.workloads import Problem

SOURCES = {
    "hitters": Source("ISLR", "Hitters", "Salary", "gamma"),
    "saratoga": Source("mosaicData", "SaratogaHouses", "price", "gamma"),
    "work-hours": Source("AER", "PSID1976", "hours", "tweedie", ("participation", "wage", "repwage")),
    "affairs": Source("AER", "Affairs", "affairs", "tweedie"),
    "school-absence": Source("MASS", "quine", "Days", "negative_binomial"),
    "articles": Source("pscl", "bioChemists", "art", "negative_binomial"),
    "boston": Source("MASS", "Boston", "medv", "huber"),
    "cpus": Source("MASS", "cpus", "perf", "huber", ("name", "estperf")),
}
DEFAULT_TOLERANCE = {"glmnet": 1e-7, "glum": 1e-4}
TARGETS = {"glmnet": 3, "glum": 1}


def _tuned_huber_error(problem: Problem) -> float:
    """scikit-learn's Huber regression, with its ridge penalty chosen by five folds."""
    errors, alphas = [], {"huberregressor__alpha": np.geomspace(1e-2, 1e3, 6)}
    pipeline = make_pipeline(StandardScaler(), HuberRegressor(max_iter=1000))
    search = GridSearchCV(
        pipeline, alphas, scoring="neg_mean_absolute_error", cv=KFold(5, shuffle=True, random_state=0)
    )
    for train, test in outer_folds(len(problem.y)):
        unit = problem.y[train].std()
        with warnings.catch_warnings(action="ignore"):
            search.fit(problem.X[train], problem.y[train] / unit)
        errors.append(deviances("huber", problem.y[test], unit * search.predict(problem.X[test])))
    return float(np.concatenate(errors).mean())


def choices(repeats: int) -> None:
    rows = []
    for name, source in SOURCES.items():
        problem = load(source)
        default, loo = (held_out(problem, lasso(problem, select=select)) for select in ("aicc", "loo"))
        if problem.family == "huber":
            peer, base = "HuberRegressor", _tuned_huber_error(problem)
        else:
            peer, base = "cv.glmnet", getattr(glmnet_held_out(problem), "deviance", np.nan)
        ratio, shape = default.deviance / base, "{:,} × {:,}".format(*problem.X.shape)
        figures = [f"{ratio:.3f}", verdict(ratio, 1.03, at_most=True), f"{loo.deviance / base:.3f}"]
        rows.append([name, problem.family, shape, peer, *(figures if base == base else ["absent"])])
    header = ["Problem", "Family", "Rows × columns", "Peer", "Default", "Target", '`select="loo"`']
    print_table("Further families: held-out error over a cross-validated peer's", header, rows)


def paths(repeats: int) -> None:
    problems = {name: load(source) for name, source in SOURCES.items() if source.family in ("gamma", "tweedie")}
    for family in "gamma", "tweedie":
        problems |= {
            f"{shape}, {family}": workloads.regression(*size, family=family)
            for shape, size in (("tall", (10_000, 100)), ("wide", (100, 300)))
        }
    rows = []
    for name, problem in problems.items():
        lambdas, excess = excess_over(problem)
        with running(list(TARGETS), problem, lambdas) as peers:
            runs = {
                peer.name: partial(peer.run, "path", DEFAULT_TOLERANCE[peer.name]) for peer in peers if peer.version
            }
            seconds = medians({"ours": timed(partial(fit, problem))} | runs, min(repeats, 3))
            row = [name, problem.family, "{:,} × {:,}".format(*problem.X.shape), f"{1000 * seconds['ours']:.1f}"]
            row.append(f"{excess(solutions(fit(problem))):.0e}")
            for peer in peers:
                ratio = seconds.get(peer.name, np.nan) / seconds["ours"]
                against = f"{ratio:.0f}× ({verdict(ratio, TARGETS[peer.name])})"
                row += [against, f"{excess(peer.result()):.0e}"] if peer.version else ["absent", ""]
        rows.append(row)
    header = ["Job", "Family", "Rows × columns", "penalpath, ms", "Excess"]
    print_table(
        "Further families: a path",
        header + [label for who in TARGETS for label in (f"{who}, against ours", "Excess")],
        rows,
    )
