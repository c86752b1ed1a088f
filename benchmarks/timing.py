"""Measuring time and memory, and printing the results."""

import math
import re
import statistics
import time
import tracemalloc
from collections.abc import Callable, Mapping, Sequence
from itertools import count
from pathlib import Path

Timed = Callable[[], float]  # takes one turn at the job, and returns its seconds
TURN = 0.05  # seconds; a quicker job is repeated to fill them, and its median counts
_BUDGET = 20  # seconds; a slow job gets fewer turns, and one that takes longer than this no warm-up
_QUICK, _MORE_TURNS = 0.015, 4  # seconds, in which no job has work for BLAS's threads


def timed(job: Callable[[], object]) -> Timed:
    def run() -> float:
        seconds: list[float] = []
        while sum(seconds) < TURN:
            start = time.perf_counter()
            job()
            seconds.append(time.perf_counter() - start)
        return statistics.median(seconds)

    return run


def medians(jobs: Mapping[str, Timed], repeats: int) -> dict[str, float]:
    """Median seconds after a warm-up. The jobs take turns, so a slow spell of the machine hits them all.

    A spell can outlast a few quick turns and so decide a median. Quick jobs therefore get more than `repeats`.
    """
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for turn in count():
        is_quick = all(min(times, default=0) < _QUICK for times in seconds.values())
        if turn > repeats * (_MORE_TURNS if is_quick else 1):
            break
        for name, job in jobs.items():
            if sum(seconds[name]) <= _BUDGET:
                time.sleep(0 if is_quick and turn else 0.2)  # lets the last job's BLAS threads stop spinning
                seconds[name].append(job())
    return {name: statistics.median(times[1:] or times) for name, times in seconds.items()}


def peak_bytes(job: Callable[[], object]) -> int:
    """The most that `job` has allocated at one time."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def resident_megabytes(field: str = "VmHWM") -> float:
    """This process's peak, or with "VmRSS" its present size. It is NaN except on Linux.

    `ru_maxrss` would not do: a process inherits it from its parent.
    """
    status = Path("/proc/self/status")
    return int(re.findall(rf"{field}:\s*(\d+)", status.read_text())[0]) / 1e3 if status.exists() else math.nan


def verdict(ratio: float, target: float | None, at_most: bool = False) -> str:
    if target is None:
        return ""
    met = ratio <= target if at_most else ratio >= target
    return f"{'≤' if at_most else '≥'} {target:g}×: {'met' if met else 'MISSED'}"


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """A Markdown table."""
    filled = [[*row, *[""] * (len(header) - len(row))] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*filled, strict=True)]
    filled.insert(1, ["-" * width for width in widths])
    print(f"\n### {title}\n")
    for row in filled:
        print(
            "|",
            " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)),
            "|",
            flush=True,
        )
