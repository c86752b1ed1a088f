"""The cores are never oversubscribed, and BLAS gets its threads back."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from penalpath import GammaLasso
from penalpath.data import products
from penalpath.lasso.fitter import GammaLassoFitter
from penalpath.utils.threads import one_blas_thread, share_out
from tests.support import design, quiet_edge, response

pytestmark = quiet_edge


def blas_threads():
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


def spy_on(monkeypatch, module, name, note):
    original, seen = getattr(module, name), []
    monkeypatch.setattr(module, name, lambda *arguments, **named: seen.append(note()) or original(*arguments, **named))
    return seen


@pytest.mark.parametrize(("n_jobs", "expected"), [(1, 2), (2, 1)])
def test_blas_gives_way_to_the_folds(monkeypatch, n_jobs, expected):
    X, seen = design(1000, 1000), spy_on(monkeypatch, GammaLassoFitter, "refit", blas_threads)
    with threadpool_limits(2):
        GammaLasso(cv=3, n_lambdas=3, n_jobs=n_jobs).fit(X, response(X))
        assert seen == [expected] * 3 and blas_threads() == 2


def test_folds_on_workers_start_no_threads_of_their_own(monkeypatch):
    X, folds = design(30_000, 50), spy_on(monkeypatch, GammaLassoFitter, "refit", threading.current_thread)
    passes = spy_on(monkeypatch, products, "add_block_products", lambda: (bool(folds), threading.current_thread()))
    overlapping = [(range(k, 20_000), range(25_000, 25_100)) for k in range(4)]  # so each fold makes its own pass
    GammaLasso(cv=overlapping, n_lambdas=3, n_jobs=2).fit(X, response(X))
    assert set(folds) == {thread for in_fold, thread in passes if in_fold}


def test_fits_that_overlap_give_blas_its_threads_back():
    inside, first_has_left = threading.Barrier(2), threading.Event()

    def second():
        inside.wait()
        with one_blas_thread(True):
            inside.wait()
            first_has_left.wait()

    before = threadpool_info()
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(second)
        with one_blas_thread(True):
            inside.wait(), inside.wait()
        first_has_left.set()
        job.result()
        assert threadpool_info() == before
        assert pool.submit(blas_threads_under, 2).result() == blas_threads_under(2) == 2


def test_shared_parts_are_each_done_once_and_an_error_ends_them():
    done = []
    share_out(done.append, range(5000))
    assert sorted(done) == list(range(5000))
    for bad in 0, 1, 40:
        with pytest.raises(ZeroDivisionError):
            share_out(lambda part, bad=bad: 1 / (part - bad), range(50))


def blas_threads_under(limit):
    with threadpool_limits(limit):
        return blas_threads()
