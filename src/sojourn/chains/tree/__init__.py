"""Tree-like processes: chains whose level is a stack of symbols, pushed or popped one at a time."""

from sojourn.chains.tree.fundamental import TreeSolution, solve_tree
from sojourn.chains.tree.stationary import TreeRoot, TreeStationary, tree_stationary

__all__ = ["TreeRoot", "TreeSolution", "TreeStationary", "solve_tree", "tree_stationary"]
