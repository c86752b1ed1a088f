"""An unpenalized level that separates has no finite coefficient. The rest must be the fit without its rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from penalpath import GammaLasso, GammaLassoClassifier, GroupLasso, SaturationWarning
from tests.support import dense

pytestmark = pytest.mark.filterwarnings("ignore::penalpath.PathEdgeWarning")
COUNTS = {"weight_type": "frequency", "dispersion": 1}
MODELS = {
    "poisson": lambda **given: GammaLasso(family="poisson", **COUNTS, **given),
    "concave": lambda **given: GammaLasso(1, family="poisson", **COUNTS, **given),
    "net": lambda **given: GammaLasso(family="poisson", l1_ratio=0.5, **COUNTS, **given),
    "tweedie": lambda **given: GammaLasso(family="tweedie", power=1.5, **given),
    "negative_binomial": lambda **given: GammaLasso(family="negative_binomial", theta=2, **given),
    "binomial": GammaLassoClassifier,
    "multinomial": GammaLassoClassifier,
    "groups": lambda **given: GroupLasso(family="poisson", **COUNTS, **given),
}


def levels_and_response(name, rows, levels):
    """The first level's responses are all 0."""
    rng = np.random.default_rng(rows)
    level = rng.permutation(np.arange(rows) % levels)
    y = rng.poisson(np.exp(rng.normal(0.3, 0.7, levels)[level])) * (level > 0)
    return np.eye(levels)[level], y.clip(max={"binomial": 1, "multinomial": 2}.get(name, np.inf)), level > 0


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize(("rows", "levels"), [(400, 40), (2000, 350)])
def test_the_other_rows_are_fitted_as_without_it(name, form, rows, levels):
    X, y, kept = levels_and_response(name, rows, levels)
    strengths, settings = np.geomspace(10, 1, 100 if levels < 100 else 25), {"standardize": False, "select": "bic"}
    with pytest.warns(SaturationWarning, match="unpenalized features alone"):
        whole = MODELS[name](lambdas=strengths / rows, free=[0], **settings).fit(form(X), y).path_
    rest = MODELS[name](lambdas=strengths / kept.sum(), tol=1e-10, **settings).fit(X[kept, 1:], y[kept]).path_
    assert np.abs(dense(whole.coef)).max() < 100 and rest.deviance[-1] < 0.98 * rest.deviance[0]
    assert_allclose(whole.deviance, rest.deviance, rtol=2e-3)
