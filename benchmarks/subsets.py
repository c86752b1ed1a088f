"""BOSS beside one regression, and best subset beside R leaps."""

from functools import partial

import numpy as np

from benchmarks import workloads
from benchmarks.peers.process import running
from benchmarks.timing import medians, peak_bytes, print_table, timed, verdict
from penalpath import BOSS, BestSubset


def boss(repeats: int) -> None:
    rows = []
    for n, target in (2000, 2), (20_000, None):
        X, y, *_ = workloads.regression(n, 180)
        fit = partial(BOSS().fit, X, y)
        seconds = medians({"ours": timed(fit), "lstsq": timed(partial(np.linalg.lstsq, X, y))}, repeats)
        ratio = seconds["lstsq"] / seconds["ours"]
        times = [f"{seconds[who]:.3f}" for who in ("ours", "lstsq")]
        memory = [f"{size / 1e6:.1f}" for size in (peak_bytes(fit), X.nbytes)]
        rows.append([f"{n:,} × 180", *times, f"{ratio:.1f}×", verdict(ratio, target), *memory])
    header = ["Shape", "BOSS, s", "lstsq, s", "Against ours", "Target", "Peak MB", "MB of X"]
    print_table("BOSS with hdf", header, rows)


def best_subset(repeats: int) -> None:
    strong, correlated = workloads.regression(200, 30), workloads.regression(200, 30, rho=0.9)
    noise = correlated._replace(y=np.random.default_rng(1).standard_normal(200))
    rows = []
    for name, problem in ("ρ = 0.5", strong), ("ρ = 0.9", correlated), ("ρ = 0.9, pure noise", noise):
        fit = partial(BestSubset(select="bic").fit, problem.X, problem.y)
        with running(["leaps"], problem, np.zeros(1)) as [leaps]:
            jobs = {"ours": timed(fit)} | ({"leaps": partial(leaps.run, "subsets")} if leaps.version else {})
            seconds = medians(jobs, repeats)
            row = [name, f"{seconds['ours']:.4f}", "absent"]
            if leaps.version:
                ratio, gap = seconds["leaps"] / seconds["ours"], np.abs(fit().path_.deviance[1:] / leaps.result() - 1)
                row[2:] = f"{seconds['leaps']:.4f}", f"{gap.max():.0e}", f"{ratio:.1f}×", verdict(ratio, 5)
        rows.append(row)
    header = ["200 × 30", "BestSubset, s", "leaps, s", "RSS differs by", "Against ours", "Target"]
    print_table("Best subset of every size", header, rows)
