"""Negative numbers that surveys use for "no answer"."""

import numpy as np

from ceqte.arrays import Floats

_SMALL_CODES = np.arange(-9.0, 0.0)
_LARGE_CODES = (-99.0, -999.0, -9999.0, -99999.0, -999999.0)


def suspect_codes(column: Floats) -> list[int]:
    """Usual codes that are far more frequent than the negative values around them."""
    negative = column[column < 0]
    if len(negative) == 0 or negative.min() == -column.max():
        return []  # A scale such as -2..2 is symmetric.
    small = np.isin(negative, _SMALL_CODES)
    stands_out = small.sum() > 3 * (negative[~small] > -30).sum()
    lone_value = small.sum() < 3 and not small.all()
    codes = list(np.unique(negative[small])[::-1]) if stands_out and not lone_value else []
    for code in _LARGE_CODES:
        exact = (negative == code).sum()
        if exact > 3 * ((np.abs(negative - code) < -0.1 * code).sum() - exact):
            codes.append(code)
    return [int(code) for code in codes]
