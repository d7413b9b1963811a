"""GI/M/1-type chains: those whose level rises by at most one at a time, and may fall by any number."""

from sojourn.chains.gim1_type.finite import finite_gim1_type_stationary

__all__ = ["finite_gim1_type_stationary"]
