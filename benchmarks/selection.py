"""Time both LASSO stages. Run ``python benchmarks/selection.py``."""

from functools import partial

import numpy as np
from timing import best_time, duration, print_header, print_row

from ceqte.estimators.selection import select_columns
from ceqte.simulation.models import model


def report(n: int, p: int) -> None:
    """Model 2's five confounders, padded with noise to p columns."""
    X, treated, y, _ = model("2").arrays(n, seed=1)
    X = np.c_[X, np.random.default_rng(2).normal(size=(n, p - X.shape[1]))]
    seconds, selection = best_time(partial(select_columns, X, y, treated, np.arange(p)), 5)
    fits = sum(len(path.penalties) for path in (selection.lasso, selection.adaptive) if path)
    print_row(f"{n:,}", str(p), str(fits), duration(seconds))


def main() -> None:
    select_columns(np.eye(4), np.arange(4.0), np.arange(4) < 2, np.arange(4))  # compile or load
    print_header("Rows", "Columns", "Penalties", "Time")
    for n, p in [(1000, 22), (100_000, 30), (1_000_000, 10), (5000, 150)]:
        report(n, p)


if __name__ == "__main__":
    main()
