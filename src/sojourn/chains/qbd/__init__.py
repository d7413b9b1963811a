"""Quasi-birth-death chains (QBDs): those whose level moves by at most one at a time."""

from sojourn.chains.blocks import Level
from sojourn.chains.qbd.fundamental import QBDSolution, solve_qbd
from sojourn.chains.qbd.passage import passage_moments, passage_transform
from sojourn.chains.qbd.stationary import QBDStationary, qbd_stationary

__all__ = [
    "Level",
    "QBDSolution",
    "QBDStationary",
    "passage_moments",
    "passage_transform",
    "qbd_stationary",
    "solve_qbd",
]
