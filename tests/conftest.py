import gc

import pytest
from hypothesis import settings
from joblib.externals.loky import get_reusable_executor
from sklearn.base import clone

gc.set_threshold(100_000)  # the imports leave millions of objects, which each collection would walk
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def model(request):
    """A fresh copy of the estimator that `tests.estimators.every` names."""
    return clone(request.param)


@pytest.fixture
def own_worker_processes():
    """joblib keeps its pool for later calls. A call on one that has lain idle for minutes can wait for ever."""
    get_reusable_executor().shutdown(kill_workers=True)
    yield
    get_reusable_executor().shutdown(kill_workers=True)
