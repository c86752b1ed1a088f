"""Our figures beside a paper's printed ones, and whether they differ by more than chance.

Both are Monte Carlo estimates, and the printed one is rounded too. Where a paper gives no standard error, it is taken
to be ours, scaled to the paper's number of replicates. So

    z = (ours − printed) / √(se² + printed se² + unit² / 12).

With few replicates our own standard error is uncertain, so z is referred to Student's t. A difference is flagged if it
is as unlikely as three standard errors of a normal.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats


def beside(ours: pd.DataFrame, printed: str, replicates: int, folder: Path = Path("printed")) -> pd.DataFrame:
    """The rows of `ours` that the file `printed` has too, with `z` and `differs`. `replicates` is the paper's."""
    theirs = pd.read_csv(folder / f"{printed}.csv", dtype={"printed": str, "method": str})
    both = ours.merge(theirs, on=[name for name in theirs if not name.startswith("printed")])
    both["digits"] = both["printed"].str.partition(".")[2].str.len()
    assumed = both["se"] * np.sqrt(both["replicates"] / replicates)
    their_se = both["printed_se"].fillna(assumed) if "printed_se" in both else assumed
    variance = both["se"] ** 2 + their_se**2 + 100.0 ** -both["digits"] / 12
    both["z"] = (both["value"] - both["printed"].astype(float)) / np.sqrt(variance)
    freedom = (
        np.maximum(both["replicates"] - 1, 1) * np.minimum(variance / (both["se"] ** 2 + 1e-300), 1e3) ** 2
    )  # Welch's
    return both.assign(differs=both["z"].abs() > stats.t.ppf(stats.norm.cdf(3), freedom))


def side_by_side(both: pd.DataFrame, rows: list[str], columns: list[str]) -> pd.DataFrame:
    """A table whose cells read "ours ± se (printed)". A star marks a difference beyond chance."""

    def text(row: pd.Series) -> str:
        digits = row["digits"] + (0 < row["se"] < 0.5 * 10.0 ** -row["digits"])
        spread = f" ± {row['se']:,.{digits}f}" * (row["replicates"] > 1)
        return f"{row['value']:,.{digits}f}{spread} ({row['printed']}){'*' * row['differs']}".replace(" ", "\xa0")

    table = both.assign(text=both.apply(text, axis=1)).pivot_table("text", rows, columns, "first", sort=False)
    return table.fillna("")


def tally(both: pd.DataFrame) -> str:
    return (
        f"{(~both['differs']).sum()} of {len(both)} figures are within three combined standard errors of the printed "
        "ones."
    )
