"""M/G/1-type chains: those whose level falls by at most one at a time, and may rise by any number."""

from sojourn.chains.mg1_type.finite import finite_mg1_type_stationary

__all__ = ["finite_mg1_type_stationary"]
