"""Formulas and bounds by paper, checks of stability, and simulation."""

from . import baccelli, bae, cosmetatos_prastacos, daley, many_servers, moyal
from .cosmetatos_prastacos import table_one

__all__ = ["baccelli", "bae", "cosmetatos_prastacos", "daley", "many_servers", "moyal", "table_one"]
