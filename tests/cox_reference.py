"""Survival data for the tests, and R's answers on it: `python -m tests.cox_reference` writes them.

It needs the R packages survival and glmnet.
"""

import numpy as np
import pandas as pd

from tests.support import REFERENCE, dense, design, store_r_answers

FILE = REFERENCE / "cox.json"
SCRIPT = """
library(survival); library(glmnet)
X <- as.matrix(d[, grep("^x", names(d))])
for (ties in c("efron", "breslow")) {
  fit <- coxph(Surv(start, time, event) ~ X + strata(stratum), d, weights = weight, ties = ties, eps = 1e-11)
  save(paste0(ties, "_coef"), coef(fit))
  save(paste0(ties, "_gain"), diff(fit$loglik))
  save(paste0(ties, "_hazard"), unique(setdiff(basehaz(fit, centered = FALSE)$hazard, 0)))
  save(paste0(ties, "_concordance"), concordance(fit)$concordance)
}
path <- glmnet(X, Surv(d$time, d$event), family = "cox", weights = d$weight, nlambda = 12, lambda.min.ratio = 0.02,
               thresh = 1e-14)
save("lambdas", path$lambda); save("path", as.matrix(path$beta))
"""


def outcome(X, seed=0, distinct=None, late=False):
    """Times that depend on the first three columns, about a third of them censored, on `distinct` values if given."""
    rng, first = np.random.default_rng(seed + 500), dense(X[:, :3])
    signal = (first - first.mean(axis=0)) @ np.array([1, -0.8, 0.6])[: first.shape[1]]
    time, limit = rng.exponential(np.exp(-signal / (signal.std() or 1))), rng.exponential(2, len(signal))
    y = pd.DataFrame({"event": time <= limit, "time": np.minimum(time, limit)})
    y.loc[:1, "event"] = True
    if distinct:
        y["time"] = np.ceil(y["time"].rank(pct=True) * distinct)
    if late:
        y["start"] = (
            np.floor(y["time"] * rng.uniform(-1, 1, len(y)).clip(0))
            if distinct
            else y["time"] * rng.uniform(-1, 1, len(y)).clip(0)
        )
    return y


def example():
    """X, y, weights and strata."""
    X = design(150, 6)
    return X, outcome(X, distinct=25, late=True), np.random.default_rng(0).uniform(1, 3, 150), np.arange(150) % 3


if __name__ == "__main__":
    X, y, weight, strata = example()
    table = pd.DataFrame(X).add_prefix("x").join(y.astype(float)).assign(weight=weight, stratum=strata)
    store_r_answers(SCRIPT, table, FILE)
