"""Fits on a Dask cluster, of data that is made block by block and never held."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks.timing import print_table, resident_megabytes, timed, verdict
from benchmarks.workloads import GRID
from penalpath import GammaLasso, GammaLassoClassifier

_COLUMNS, _BLOCK_ROWS = 100, 100_000


def _data(rows: int) -> tuple[Any, Any]:
    import dask.array as da

    rng, j = da.random.default_rng(0), np.arange(_COLUMNS)
    X = rng.standard_normal((rows, _COLUMNS), chunks=(_BLOCK_ROWS, -1))
    mean = X.map_blocks(np.matmul, (-1.0) ** j * np.exp(-j / 10), drop_axis=1, dtype=float)
    return X, mean + 2 * rng.standard_normal(rows, chunks=_BLOCK_ROWS)


def _measure(model: Any, rows: int) -> tuple[float, float, float]:
    """Seconds to fit, seconds only to make the data once, and the larger worker's peak, on a new cluster."""
    from distributed import Client

    with Client(
        n_workers=2, threads_per_worker=1, memory_limit="2GB", host="127.0.0.1", dashboard_address=None
    ) as client:
        for size in 4 * _BLOCK_ROWS, rows:  # the first warms up
            X, y = _data(size)
            seconds = timed(partial(model.fit, X, y > 0 if isinstance(model, GammaLassoClassifier) else y))()
        return seconds, timed(y.sum().compute)(), max(client.run(resident_megabytes).values())


def cluster(repeats: int) -> None:
    """Each fit runs once, whatever `repeats` is."""
    try:
        import distributed  # noqa: F401
    except ImportError:
        print("\nDask is absent.")
        return
    jobs = [
        ("Gaussian", GammaLasso(**GRID), [2_000_000, 20_000_000]),
        ("Gaussian, 10 folds", GammaLasso(select="cv", **GRID), [2_000_000, 20_000_000]),
        ("Binomial", GammaLassoClassifier(**GRID), [2_000_000]),
    ]
    table = []
    for name, model, sizes in jobs:
        results = [_measure(model, rows) for rows in sizes]
        for rows, (seconds, making, peak) in zip(sizes, results, strict=True):
            growth, passes = seconds / results[0][0], model.n_iter_ + 2 if name == "Binomial" else 1
            row = [name, f"{rows:,}", str(passes), f"{seconds:.1f}", f"{making:.1f}", f"{peak:.0f}"]
            more = [f"{growth:.1f}× time, {peak / results[0][2]:.2f}× memory", verdict(growth, 12, at_most=True)]
            table.append(row + more * (rows > sizes[0]))
    header = ["Lasso", "Rows", "Passes", "Fit, s", "Making the data once, s", "Worker's peak MB", "Growth", "Target"]
    print_table("On a cluster", header, table)
