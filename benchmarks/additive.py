"""How well the additive lasso predicts real data from the raw frame, beside cv.glmnet and boosted trees."""

import time
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from benchmarks.real_data import REFERENCE, glmnet_held_out
from benchmarks.real_problems import SOURCES, Source, deviances, expected, load, load_frame, outer_folds
from benchmarks.timing import print_table, verdict
from penalpath import AdditiveLasso, AdditiveLassoClassifier

TOO_WIDE = "permeability", "gene-lhpp"  # the targets leave them out
# These had no part in setting the method's constants.
FURTHER = {
    "saratoga": Source("mosaicData", "SaratogaHouses", "price"),
    "cpus": Source("MASS", "cpus", "perf", unused=("name", "estperf")),
    "teaching": Source("AER", "TeachingRatings", "eval", unused=("prof",)),
    "test-scores": Source("AER", "CASchools", "read", unused=("district", "school", "math")),
    "penguins": Source("palmerpenguins", "penguins", "body_mass_g"),
    "fuel": Source("ggplot2", "mpg", "hwy", unused=("cty",)),
    "biopsy": Source("MASS", "biopsy", "class", "binomial", ("ID",)),
    "cells": Source("modeldata", "cells", "class", "binomial", ("case",)),
    "titanic": Source("carData", "TitanicSurvival", "survived", "binomial"),
    "mortgages": Source("AER", "HMDA", "deny", "binomial"),
    "labour": Source("AER", "SwissLabor", "participation", "binomial"),
    "affairs": Source("AER", "Affairs", "affairs", "poisson"),
}


def additive(family: str) -> Any:
    return AdditiveLassoClassifier() if family == "binomial" else AdditiveLasso(family=family)


def trees(family: str) -> Any:
    settings = {"max_depth": 4, "learning_rate": 0.05, "max_iter": 1000, "early_stopping": True, "random_state": 0}
    if family == "binomial":
        return HistGradientBoostingClassifier(**settings)
    return HistGradientBoostingRegressor(loss="poisson" if family == "poisson" else "squared_error", **settings)


def _size(model: Any) -> tuple[int, int]:
    """The effects and nonzero coefficients of an additive model, or the trees and leaves of a boosted one."""
    if hasattr(model, "coef_"):
        return len(model.summary()), np.count_nonzero(model.coef_)
    return model.n_iter_, sum(tree.get_n_leaf_nodes() for trees in model._predictors for tree in trees)


def held_out(model: Any, X: pd.DataFrame, y: np.ndarray, family: str) -> tuple[float, list[str]]:
    """The mean deviance; and as text the median seconds of a fit, and the mean of each measure of size."""
    losses, costs = [], []
    for train, test in outer_folds(len(y)):
        start = time.perf_counter()
        model.fit(X.iloc[train], y[train])
        costs.append((time.perf_counter() - start, *_size(model)))
        losses.append(deviances(family, y[test], expected(model, X.iloc[test])))
    parts, numbers = np.mean(costs, axis=0)[1:]
    return float(np.concatenate(losses).mean()), [
        f"{np.median(costs, axis=0)[0]:.2f}",
        f"{parts:.0f}",
        f"{numbers:,.0f}",
    ]


def _table(title: str, sources: dict[str, Source], stated: pd.DataFrame | None) -> pd.DataFrame:
    """Print it. Returns the ratios, to the `stated` deviances if there are any, and otherwise to this run's."""
    rows, ratios = [], {}
    for name, source in sources.items():
        (frame, y), problem = load_frame(source), load(source)
        additive(source.family).fit(
            frame[:200], y[:200] if source.family == "gaussian" else np.arange(len(y[:200])) % 2
        )  # compiles
        ours, our_costs = held_out(additive(source.family), frame, y, source.family)
        boosted, their_costs = held_out(trees(source.family), pd.DataFrame(problem.X), y, source.family)
        if stated is not None:
            base, boosted = stated.loc[name, ["cv_glmnet", "boosted_trees"]]
        else:
            base = peer.deviance if (peer := glmnet_held_out(problem)) else np.nan
        ratios[name] = ours / base, boosted / base
        shape = "{:,} × {:,}".format(*frame.shape)
        rows.append(
            [name, source.family, shape, f"{ours / base:.3f}", *our_costs, f"{boosted / base:.3f}", *their_costs]
        )
    header = ["Problem", "Family", "Shape", "AdditiveLasso", "Seconds", "Effects", "Coefficients"]
    print_table(title, [*header, "Boosted trees", "Seconds", "Trees", "Leaves"], rows)
    return pd.DataFrame.from_dict(ratios, orient="index", columns=["ours", "trees"])


def _against_targets(found: pd.DataFrame) -> None:
    mean, worst, median = np.exp(np.log(found).mean()), found.max(), found.median()
    rows = [
        [label, f"{own['ours']:.3f}", f"{own['trees']:.3f}", verdict(own["ours"], target, at_most=True)]
        for label, own, target in [
            ("Geometric mean", mean, 0.85),
            ("Worst", worst, 1.05),
            ("Median", median, round(median["trees"], 3)),
        ]
    ]
    paired = (found["ours"] / found["trees"]).median()
    rows.append(["Median of ours over the trees'", f"{paired:.3f}", "", verdict(paired, 1, at_most=True)])
    print_table("Against the targets", ["Figure", "AdditiveLasso", "Boosted trees", "Target"], rows)


def choices(repeats: int) -> None:
    stated = pd.read_csv(REFERENCE, index_col="problem") if REFERENCE.exists() else None
    sources = {name: source for name, source in SOURCES.items() if name not in TOO_WIDE}
    _against_targets(_table("The additive lasso: held-out deviance, over cv.glmnet's", sources, stated))


def further_choices(repeats: int) -> None:
    found = _table("The same on other real data", FURTHER, None)
    mean = np.exp(np.log(found).mean())
    print(f"\nGeometric mean: {mean['ours']:.3f}, and {mean['trees']:.3f} for boosted trees.")
