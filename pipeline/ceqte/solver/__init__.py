"""Exact weighted quantile regression along a path of levels or penalties."""

from ceqte.solver.levels import quantile_path

__all__ = ["quantile_path"]
