"""The default quantile levels, and the side of the median on which each tail's must lie."""

from collections.abc import Iterable

from ceqte.errors import InputError

DEFAULT_LEVELS = {"upper": (0.99, 0.992, 0.995, 0.999), "lower": (0.01, 0.008, 0.005, 0.001)}


def check_side(levels: Iterable[float], tail: str) -> None:
    other = "lower" if tail == "upper" else "upper"
    for level in levels:
        if level < 0.5 if tail == "upper" else level > 0.5:
            raise InputError(
                f"The level {level} lies in the {other} tail, but `tail` is {tail}. "
                f"Ask for {1 - level:g}, or set `tail` to {other}."
            )
