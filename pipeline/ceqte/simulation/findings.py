"""Sentences that state what a simulation found, computed from its summaries."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ceqte.simulation.design import NULL_DESIGNS
from ceqte.simulation.summaries import at_index_k

_CLOSE = 1.35
_PAPER_REPLICATIONS = 100
_LOWEST_COVERAGE = 0.9
_HIGHEST_SIZE = 0.1
_LARGE_BIAS = 0.5


def on_failures(table: pd.DataFrame) -> str:
    total, counts = table.replications.sum(), table[["HM", "HC", "MM", "QR"]].sum()
    if not counts.any():
        return f"Every method gave an estimate of the effect in all {total:,} samples."
    failed = ", ".join(f"{method} in {count:,}" for method, count in counts.items())
    return (
        f"Of {total:,} samples, {table['no fit'].sum():,} could not be fitted at all. Counting "
        f"those, an estimate is missing for {failed}. Each saved table counts them per row."
    )


def on_indices(table: pd.DataFrame) -> str:
    best = table.groupby(["model", "n", "arm", "method"]).mse.min().unstack()
    return (
        f"With each at its best k, HM has a smaller mean squared error than HC in "
        f"{(best.HM < best.HC).sum()} of the {len(best)} combinations of model, n and arm."
    )


def on_agreement(table: pd.DataFrame, replications: int) -> str:
    """The gap of a cell is the larger of our value and the paper's over the smaller, minus 1."""
    cells = table.dropna(subset="ratio")
    if cells.empty:
        return "The paper publishes no errors for these models."
    factor = np.maximum(cells.ratio, 1 / cells.ratio)
    noise = cells.mc_error * np.sqrt(1 + replications / _PAPER_REPLICATIONS)
    explained = (cells.rmae - cells.paper).abs() <= 2 * noise
    worst = cells.loc[factor.idxmax()]
    return (
        f"Of the paper's {len(cells)} relative errors, {(factor <= _CLOSE).mean():.0%} are "
        f"within a factor of {_CLOSE}, and the median gap is {factor.median() - 1:.0%}. Counting "
        f"the noise of the paper's own {_PAPER_REPLICATIONS} replications, {explained.mean():.0%} "
        f"are within two standard errors. The widest gap is for {worst.method} in Model "
        f"{worst.model} at n = {worst.n:,}, k = {worst.k:,}, r = {worst.r:g}: {worst.rmae:.2f} "
        f"against {worst.paper:.2f}."
    )


def on_coverage(table: pd.DataFrame, quantity: str) -> Iterator[str]:
    """For each model, the range of coverage, and the worst cell if it falls short."""
    for name, cells in at_index_k(table[table.quantity == quantity]).groupby("model"):
        ranges = ", ".join(f"{_span(rows.coverage)} at n = {n:,}" for n, rows in cells.groupby("n"))
        yield f"In Model {name} the 95% intervals cover {ranges}.{_shortfall(cells)}"


def on_size(table: pd.DataFrame) -> Iterator[str]:
    for name, cells in table[table.design.isin(NULL_DESIGNS)].groupby("model"):
        ranges = " and ".join(
            f"{_span(rows.rejected)} with {method}" for method, rows in cells.groupby("method")
        )
        excess = (cells.rejected > _HIGHEST_SIZE).sum()
        caution = f" In {excess} of {len(cells)} cells that is over twice the nominal rate."
        yield (
            f"With Model {name}'s confounders and treatment, a true null is rejected at a rate "
            f"of {ranges}.{caution if excess else ''}"
        )


def _span(values: pd.Series) -> str:
    return f"{values.min():.3f} to {values.max():.3f}"


def _shortfall(cells: pd.DataFrame) -> str:
    short = cells[cells.coverage < _LOWEST_COVERAGE]
    if short.empty:
        return ""
    worst = short.loc[short.coverage.idxmin()]
    slope = f"'s slope in {worst.of}" if worst.of else ""
    biased = abs(worst.bias_in_sd) > _LARGE_BIAS
    return (
        f" In {len(short)} of {len(cells)} cells that is under {_LOWEST_COVERAGE:.2f}. The worst "
        f"is {worst.method}{slope} at n = {worst.n:,}, r = {worst.r:g}, whose mean error is "
        f"{worst.bias_in_sd:+.1f} standard deviations"
        f"{': bias breaks the interval, which allows for noise only' if biased else ''}."
    )
