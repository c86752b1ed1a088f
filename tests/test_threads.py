"""The cores are never oversubscribed, and BLAS gets its threads back."""

import os
import subprocess
import sys
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

from penalpath import GammaLasso, GammaLassoClassifier
from penalpath.data import products
from penalpath.lasso.fitter import GammaLassoFitter
from penalpath.lasso.multivariate_df import MultivariateDf
from penalpath.utils.arrays import Ints
from penalpath.utils.native.functions import callback, native
from penalpath.utils.native.shares import SHARES, Threads, share, share_start
from penalpath.utils.native.structs import Struct
from penalpath.utils.threads import helper_count, one_blas_thread, share_out, single_threaded, start_helpers
from tests.support import dense, design, lasso_for, quiet_edge, response

pytestmark = quiet_edge


def blas_threads():
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


def spy_on(monkeypatch, module, name, note):
    original, seen = getattr(module, name), []
    monkeypatch.setattr(module, name, lambda *arguments, **named: seen.append(note()) or original(*arguments, **named))
    return seen


@pytest.mark.parametrize(("n_jobs", "is_brief", "expected"), [(1, False, 2), (2, False, 1), (1, True, 1)])
def test_blas_gives_way_to_the_folds(monkeypatch, n_jobs, is_brief, expected):
    if not is_brief:
        monkeypatch.setattr("penalpath.utils.threads._BRIEF_WORK", 0)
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


def test_an_offer_that_busy_helpers_never_took_holds_no_memory():
    is_over, buffer = threading.Event(), np.zeros(5)
    held = weakref.ref(buffer)
    start_helpers(is_over.wait, os.cpu_count())
    try:
        share_out(buffer.fill, range(4))
        assert buffer[0] == 3
        del buffer
        assert held() is None
    finally:
        is_over.set()


def blas_threads_under(limit):
    with threadpool_limits(limit):
        return blas_threads()


class Visitor(Struct):
    """Jobs that count their visits, or call `action` from whichever thread has a share."""

    threads: Threads

    def __init__(self, action=None):
        self.threads, self.action = Threads(), action

    @native
    def _count_share(self, part: int, stop: int, visits: Ints) -> None:
        for i in range(share_start(len(visits), part), share_start(len(visits), stop)):
            visits[i] += 1

    @native
    def _nested_share(self, part: int, stop: int, visits: Ints) -> None:
        own = visits[share_start(len(visits), part) : share_start(len(visits), stop)]
        share(self.threads, True, self._count_share, (own,))

    @native
    def count(self, visits: Ints, jobs: int) -> None:
        for job in range(jobs):
            share(self.threads, job % 3 > 0, self._count_share, (visits,))
            share(self.threads, job % 5 > 0, self._nested_share, (visits,))

    @callback
    def _call(self, part: int) -> None:
        self.action(part)

    @native
    def _call_share(self, part: int, stop: int, shift: int) -> None:
        self._call(part + shift)

    @native
    def call(self, shift: int) -> None:
        share(self.threads, True, self._call_share, (shift,))


@pytest.mark.parametrize("length", [0, 1, 15, 16, 17, 5003])
def test_compiled_shares_cover_every_item_once(length):
    def visits(_):
        visitor, found = Visitor(), np.zeros(length, np.intp)
        for _ in range(3):  # the helpers leave in each pause
            visitor.count(found, 2000)
            time.sleep(0.01)
        return found

    with ThreadPoolExecutor(3) as pool:
        assert_array_equal(list(pool.map(visits, range(3))), np.full((3, length), 12_000))


@pytest.mark.skipif(not helper_count(), reason="needs two cores")
@pytest.mark.parametrize("fails_in_caller", [True, False])
def test_an_error_in_a_compiled_share_is_raised_once_the_others_have_ended(fails_in_caller):
    caller, met, running = threading.current_thread(), threading.Event(), set()

    def action(part):
        is_caller = threading.current_thread() is caller
        if is_caller:
            assert met.wait(1)
        else:
            running.add(part)
            met.set()
            time.sleep(0.05)
            running.remove(part)
        if is_caller == fails_in_caller:
            raise KeyError(part)

    visitor = Visitor(lambda part: None)
    visitor.call(0)  # compiles it, for which a helper would not wait
    for _ in range(20):  # a helper that comes too soon leaves again
        visitor, done = Visitor(action), []
        with pytest.raises((KeyError, AssertionError)) as caught:
            visitor.call(0)
        if met.is_set():
            break
    assert caught.type is KeyError and not running
    visitor.action = done.append
    visitor.call(10)
    assert sorted(done) == list(range(10, 10 + SHARES))


def test_shares_are_done_after_the_helpers_were_dismissed():
    visitor, found = Visitor(), np.zeros(100, np.intp)
    for _ in range(200):
        visitor.count(found, 5)
        visitor.threads.is_dismissed = True
    assert_array_equal(found, np.full(100, 2000))


def test_a_fold_on_a_worker_does_all_its_own_shares():
    seen = []
    with single_threaded():
        Visitor(lambda part: time.sleep(0.02) or seen.append((part, threading.current_thread()))).call(0)
    assert seen == [(part, threading.current_thread()) for part in range(SHARES)]


@pytest.mark.parametrize(
    ("family", "shape", "form"),
    [
        ("gaussian", (1300, 1100), np.asarray),
        ("binomial", (3000, 90), np.asfortranarray),
        ("poisson", (100, 5000), np.asarray),
        ("binomial", (600, 400), sparse.csc_array),
        ("poisson", (17_003, 20), sparse.csc_array),
    ],
)
def test_a_path_does_not_depend_on_the_number_of_threads(family, shape, form):
    X, model = design(*shape), lasso_for(family, n_lambdas=5, lambda_min_ratio=1e-4 if family == "gaussian" else 0.05)
    shared = dense(model.fit(form(X), y := response(X, family)).path_.coef)
    with single_threaded():
        assert_array_equal(dense(model.fit(form(X), y).path_.coef), shared)


def test_a_fit_in_a_thread_may_outlast_the_main_one():
    script = """
import threading, numpy as np
from penalpath import GammaLasso
def fit():
    threading.main_thread().join()
    for shape in (100, 5000), (20_000, 30), (700, 400):
        X = np.random.default_rng(0).standard_normal(shape)
        print(GammaLasso(n_lambdas=5, select="bic").fit(X, X[:, 3] + X[:, 4] / 10).coef_.argmax())
threading.Thread(target=fit).start()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["3"] * 3, done.stderr


def test_the_df_of_a_tiny_grouped_multinomial_keep_blas_to_one_thread(monkeypatch):
    X, seen = design(200, 9), spy_on(monkeypatch, MultivariateDf, "result", blas_threads)
    with threadpool_limits(2):
        GammaLassoClassifier(grouped=True, n_lambdas=5, select="bic").fit(X, np.arange(200) % 6)
    assert set(seen) == {1}
