"""What comes out: distributions of counts and of times, with cdf, ccdf, icdf and moments."""

from sojourn.distributions.base import PERCENTILES, Distribution
from sojourn.distributions.continuous import ContinuousDistribution, DeferredContinuous
from sojourn.distributions.discrete import DeferredDiscrete, DiscreteDistribution, FiniteDistribution
from sojourn.distributions.matrix_geometric import MatrixGeometric
from sojourn.distributions.passage_time import PassageTime

__all__ = [
    "PERCENTILES",
    "ContinuousDistribution",
    "DeferredContinuous",
    "DeferredDiscrete",
    "DiscreteDistribution",
    "Distribution",
    "FiniteDistribution",
    "MatrixGeometric",
    "PassageTime",
]
