"""GI/M/1-type chains: those whose level rises by at most one at a time, and may fall by any number."""

from sojourn.chains.gim1_type.finite import finite_gim1_type_stationary
from sojourn.chains.gim1_type.fundamental import GIM1TypeSolution, solve_gim1_type
from sojourn.chains.gim1_type.stationary import GIM1TypeStationary, gim1_type_stationary

__all__ = [
    "GIM1TypeSolution",
    "GIM1TypeStationary",
    "finite_gim1_type_stationary",
    "gim1_type_stationary",
    "solve_gim1_type",
]
