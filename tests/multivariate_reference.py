"""Classes and responses for the tests, and R glmnet's paths on them: `python -m tests.multivariate_reference`."""

import numpy as np
import pandas as pd

from tests.support import REFERENCE, dense, design, store_r_answers

FILE = REFERENCE / "multivariate.json"
SCRIPT = """
library(glmnet)
columns <- function(letter) as.matrix(d[, grep(paste0("^", letter, "[0-9]"), names(d))])
store <- function(name, y, ...) {
  fit <- glmnet(columns("x"), y, weights = d$weight, nlambda = 8, lambda.min.ratio = 0.03, thresh = 1e-20,
                maxit = 1e7, ...)
  save(paste0(name, "_lambdas"), fit$lambda)
  save(paste0(name, "_path"), as.matrix(do.call(rbind, coef(fit))))
}
store("multinomial", d$class, family = "multinomial", offset = columns("o"))
store("net", d$class, family = "multinomial", alpha = 0.5)
store("grouped", d$class, family = "multinomial", type.multinomial = "grouped")
store("responses", columns("y"), family = "mgaussian", offset = columns("o"))
"""


def _signals(X, outcomes, rng):
    first = dense(X[:, :4]).astype(float)
    signals = (first - first.mean(axis=0)) @ rng.standard_normal((first.shape[1], outcomes))
    return signals / (signals.std() or 1)


def classes(X, count=3, seed=0):
    """Codes that depend on the first four columns, with at least two rows of each."""
    rng = np.random.default_rng(seed + 700)
    codes = (_signals(X, count, rng) + rng.gumbel(size=(X.shape[0], count))).argmax(axis=1)
    codes[: 2 * count] = np.arange(2 * count) % count
    return codes


def responses(X, count=3, seed=0):
    """Of different means and scales."""
    rng = np.random.default_rng(seed + 800)
    noisy = 1.5 * _signals(X, count, rng) + rng.standard_normal((X.shape[0], count))
    return noisy * rng.uniform(0.5, 2, count) + rng.uniform(-3, 3, count)


def example():
    """X, classes, responses, weights and offsets."""
    X, rng = design(120, 7), np.random.default_rng(0)
    return X, classes(X), responses(X), rng.uniform(1, 3, 120), rng.normal(0, 0.3, (120, 3))


if __name__ == "__main__":
    X, codes, Y, weight, offset = example()
    parts = [pd.DataFrame(values).add_prefix(letter) for letter, values in zip("xyo", (X, Y, offset), strict=True)]
    store_r_answers(SCRIPT, pd.concat(parts, axis=1).assign(weight=weight, **{"class": codes}), FILE)
