"""QBDs on binomial-like trees: chains whose level is a string of symbols that never rises."""

from sojourn.chains.binomial_tree.fundamental import BinomialTreeSolution, solve_binomial_tree
from sojourn.chains.binomial_tree.stationary import BinomialTreeStationary, binomial_tree_stationary

__all__ = [
    "BinomialTreeSolution",
    "BinomialTreeStationary",
    "binomial_tree_stationary",
    "solve_binomial_tree",
]
