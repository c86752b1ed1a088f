"""R glmnet's paths under bounds: `python -m tests.bounds_reference` writes them."""

import numpy as np
import pandas as pd

from tests.multivariate_reference import classes
from tests.support import REFERENCE, design, response, store_r_answers

FILE = REFERENCE / "bounds.json"
LOWER, UPPER = [-np.inf, -0.2, 0, 0, -0.05, -np.inf, 0], [0.3, np.inf, np.inf, 0.05, 0.05, 0, np.inf]
SCRIPT = """
library(glmnet)
X <- as.matrix(d[, grep("^x[0-9]", names(d))])
for (family in c("gaussian", "binomial", "poisson", "multinomial")) {
  fit <- glmnet(X, d[[family]], family, weights = d$weight, lambda = 0.3 / 2^(0:7), thresh = 1e-20, maxit = 1e7,
                lower.limits = c(-Inf, -0.2, 0, 0, -0.05, -Inf, 0), upper.limits = c(0.3, Inf, Inf, 0.05, 0.05, 0, Inf))
  save(family, as.matrix(if (family == "multinomial") do.call(rbind, fit$beta) else fit$beta))
}
"""


def example():
    """X, a response for each family, and weights."""
    X = design(120, 7)
    ys = {family: response(X, family) for family in ("gaussian", "binomial", "poisson")} | {"multinomial": classes(X)}
    return X, ys, np.random.default_rng(0).uniform(1, 3, 120)


if __name__ == "__main__":
    X, ys, weight = example()
    store_r_answers(SCRIPT, pd.DataFrame(X).add_prefix("x").assign(weight=weight, **ys), FILE)
