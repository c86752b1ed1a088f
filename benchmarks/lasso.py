"""The gamma lasso beside glmnet, adelie, celer and scikit-learn."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks import workloads
from benchmarks.peers.process import running
from benchmarks.real_problems import deviances
from benchmarks.timing import medians, peak_bytes, print_table, timed, verdict
from benchmarks.workloads import Problem
from penalpath import GammaLasso, GammaLassoClassifier

ACCURACY = 1e-5
# Where each peer's tolerance starts. glmnet, glmstar and adelie start at their defaults; the other two stop on a
# duality gap, and their defaults are far stricter than ACCURACY needs.
FIRST_TOLERANCE = {"glmnet": 1e-7, "glmstar": 1e-7, "adelie": 1e-7, "celer": 1e-2, "scikit-learn": 1e-2}
# celer takes about a minute a path on tall, and neither it nor scikit-learn has a logistic path with free columns.
LEFT_OUT = {"tall": ["celer"], "hockey": ["celer", "scikit-learn"]}
# Against glmnet at its default tolerance.
TARGETS = {"square": 7, "tall": 12, "wide": 6, "hockey": 5, "5,000 × 5,000": 3, "square, logistic": 3}
VARIANTS = {"logistic": {"family": "binomial"}, "Poisson": {"family": "poisson"}, "ρ = 0.95": {"rho": 0.95}}
CV_TARGETS = {"square": 8, "tall": 50, "wide": 4}


def problems() -> Iterator[tuple[str, Problem]]:
    for name, shape in workloads.SHAPES.items():
        yield name, workloads.regression(*shape)
    if found := workloads.hockey():
        yield "hockey", found[0]
    else:
        print("hockey: absent (set PENALPATH_DATA to a folder that holds hockey.npz)")


def fit(problem: Problem, **arguments: Any) -> Any:
    estimator = GammaLassoClassifier if problem.family == "binomial" else GammaLasso
    arguments = workloads.GRID | arguments
    model = estimator(
        family=problem.family, free=range(problem.n_free) or None, standardize=problem.standardize, **arguments
    )
    return model.fit(problem.X, problem.y)


def solutions(model: Any) -> sparse.csr_array:
    """One step a row, the intercept first."""
    return sparse.hstack([model.path_.intercept[:, None], sparse.csr_array(model.path_.coef)], format="csr")


def objectives(problem: Problem, lambdas: np.ndarray, steps: Any, l1_ratio: float = 1) -> np.ndarray:
    """Half the mean deviance, and the penalty."""
    X, y, steps = problem.X, problem.y[:, None], sparse.csr_array(steps)
    eta = X @ steps[:, 1:].T
    eta = (eta.toarray() if sparse.issparse(eta) else eta) + steps[:, [0]].toarray().T
    if problem.family == "binomial":
        loss = np.logaddexp(0, eta) - y * eta
    else:
        loss = deviances(problem.family, y, eta if problem.family == "gaussian" else np.exp(eta)) / 2
    spread = np.sqrt((X**2).mean(axis=0) - X.mean(axis=0) ** 2) if problem.standardize else 1
    weights, coef = spread * (np.arange(X.shape[1]) >= problem.n_free), steps[:, 1:]
    penalty = l1_ratio * (abs(coef) @ weights) + (1 - l1_ratio) / 2 * (coef**2 @ weights**2)
    return loss.mean(axis=0) + lambdas * penalty


def excess_over(problem: Problem, l1_ratio: float = 1) -> tuple[np.ndarray, Callable[[Any], float]]:
    """The grid, and how far a path's objective is from the optimum at its worst step, as a share of the null's."""
    exact = fit(problem, l1_ratio=l1_ratio, tol=1e-14)
    lambdas = exact.path_.grid
    optimum = objectives(problem, lambdas, solutions(exact), l1_ratio)

    def excess(steps: Any) -> float:
        steps = steps.reshape(-1, problem.X.shape[1] + 1)
        if steps.shape[0] != len(lambdas):
            return np.inf
        return float(np.abs(objectives(problem, lambdas, steps, l1_ratio) - optimum).max() / optimum[0])

    return lambdas, excess


def compare_paths(name: str, problem: Problem, rivals: list[str], repeats: int) -> list[list[str]]:
    lambdas, excess = excess_over(problem)
    jobs, errors = {"penalpath": timed(partial(fit, problem))}, {"penalpath": excess(solutions(fit(problem)))}
    labels, absent = {"penalpath": ["penalpath", "default"]}, []
    with running(rivals, problem, lambdas) as peers:
        for peer in peers:
            if peer.version is None:
                absent.append([peer.name, "", "absent"])
                continue
            for tolerance in FIRST_TOLERANCE[peer.name] / 10.0 ** np.arange(5):
                peer.run("path", tolerance)
                error = excess(peer.result())
                is_last = error <= ACCURACY or tolerance < 2e-4 * FIRST_TOLERANCE[peer.name]
                if is_last or (peer.name == "glmnet" and tolerance == FIRST_TOLERANCE["glmnet"]):
                    who = peer.name if is_last else "glmnet's default"
                    jobs[who], errors[who] = partial(peer.run, "path", tolerance), error
                    labels[who] = [f"{peer.name} {peer.version}", f"{tolerance:.0e}"]
                if is_last:
                    break
        seconds = medians(jobs, repeats)
    rows = []
    for who, taken in seconds.items():
        ratio = taken / seconds["penalpath"]
        row = [*labels[who], f"{taken:.3f}", f"{errors[who]:.0e}", f"{ratio:.1f}×"]
        is_stated = who.startswith("glmnet") and labels[who][1] == f"{FIRST_TOLERANCE['glmnet']:.0e}"
        rows.append([*row, verdict(ratio, TARGETS.get(name) if is_stated else None)])
    return rows + absent


def paths(repeats: int) -> None:
    header = ["Library", "Tolerance", "Seconds", "Excess", "Against ours", "Target"]
    for name, problem in problems():
        rivals = [peer for peer in FIRST_TOLERANCE if peer not in LEFT_OUT.get(name, [])]
        print_table(f"Lasso path, {name}", header, compare_paths(name, problem, rivals, repeats))


def harder_problems() -> Iterator[tuple[str, Problem]]:
    for label, change in VARIANTS.items():
        for name, shape in workloads.SHAPES.items():
            yield f"{name}, {label}", workloads.regression(*shape, **change)
    yield "5,000 × 5,000", workloads.regression(5000, 5000)
    yield "a million sparse columns", workloads.words()


def harder_paths(repeats: int) -> None:
    rows = []
    for name, problem in harder_problems():
        ours, *glmnet = compare_paths(name, problem, ["glmnet"], min(repeats, 3))
        rows.append([name, *ours[2:4], *glmnet[0][2:6], *glmnet[-1][1:2], *glmnet[-1][4:5]])
    header = ["Workload", "penalpath, s", "Excess", "glmnet, s", "Excess", "Against ours", "Target"]
    header += ["Tolerance that matches", "Against ours"]
    print_table("Other families, strong correlation, and many columns", header, rows)


def gammas(repeats: int) -> None:
    rows = []
    for name, problem in problems():
        # BIC times the path and its df. AICc would give way to cross-validation where those df break down.
        fits = {str(gamma): timed(partial(fit, problem, gamma=gamma, select="bic")) for gamma in (0, 2, 10)}
        seconds = medians(fits, repeats)
        ratios = [seconds[gamma] / seconds["0"] for gamma in ("2", "10")]
        rows.append([name, *(f"{ratio:.2f}×" for ratio in ratios), verdict(max(ratios), 2, at_most=True)])
    print_table("The cost of γ, against our lasso", ["Workload", "γ = 2", "γ = 10", "Target"], rows)


def cross_validation(repeats: int) -> None:
    rows = []
    for name, target in CV_TARGETS.items():
        problem = workloads.regression(*workloads.SHAPES[name])
        jobs = {f"ours {count}": timed(partial(fit, problem, select="cv", n_jobs=count)) for count in (1, 2)}
        with running(["glmnet"], problem, fit(problem).path_.grid) as [glmnet]:
            if glmnet.version:
                tolerances = {"default": FIRST_TOLERANCE["glmnet"]} | ({"matched": 1e-8} if name != "tall" else {})
                jobs |= {who: partial(glmnet.run, "cv", tolerance) for who, tolerance in tolerances.items()}
            seconds = medians(jobs, min(repeats, 5))
        row = [name, f"{seconds['ours 1']:.2f}", f"{seconds['ours 2']:.2f}"]
        if "default" in seconds:
            ratio, matched = (
                seconds.get(who, seconds["default"]) / seconds["ours 1"] for who in ("default", "matched")
            )
            rows.append([*row, f"{seconds['default']:.1f}", f"{ratio:.1f}×", verdict(ratio, target), f"{matched:.1f}×"])
        else:
            rows.append([*row, "absent"])
    header = ["Workload", "penalpath, s", "With n_jobs=2", "glmnet, s", "Against ours", "Target", "At matched accuracy"]
    print_table("10-fold cross-validation", header, rows)


def memory(repeats: int) -> None:
    rows = []
    for name, problem in chain(problems(), harder_problems()):
        fit(problem)
        peak, X = peak_bytes(partial(fit, problem)), problem.X
        size = X.data.nbytes + X.indices.nbytes + X.indptr.nbytes if sparse.issparse(X) else X.nbytes
        target = "" if sparse.issparse(X) else verdict(peak / size, 1, at_most=True)
        rows.append([name, f"{peak / 1e6:.1f}", f"{peak / size:.2f}", target])
    print_table("Peak memory added by a lasso fit", ["Workload", "MB", "Copies of X as stored", "Target"], rows)


def players(repeats: int) -> None:
    if not (found := workloads.hockey()):
        print("hockey: absent")
        return
    problem, names = found
    rows = []
    for gamma in 0, 1:
        model = fit(problem, gamma=gamma)
        effects = model.coef_[problem.n_free :]
        best = [f"{names[problem.n_free + j]} {effects[j]:.2f}" for j in np.argsort(-effects)[:3]]
        rows.append([str(gamma), str(model.index_), str(np.count_nonzero(effects)), ", ".join(best)])
    print_table("Hockey, chosen by AICc", ["γ", "Step", "Players", "Best, in log odds of a goal for"], rows)
