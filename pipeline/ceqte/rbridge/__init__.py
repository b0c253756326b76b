"""The estimator a second time, in R: a cross-check, and a folder to carry on from in R."""

from ceqte.rbridge.check import CrossCheck, cross_check
from ceqte.rbridge.export import export_for_r
from ceqte.rbridge.process import RUnavailable

__all__ = ["CrossCheck", "RUnavailable", "cross_check", "export_for_r"]
