"""The states that a finite run of levels ends up in, for when censoring fails on the whole of it."""

import numpy as np

from sojourn.errors import ConvergenceError, InvalidModelError
from sojourn.numerics.arrays import IntArray


def closed_class(moves: IntArray, sizes: IntArray) -> np.ndarray:
    """A mask of the recurrent states. Each row of `moves` is a source and a target, counted over all levels.

    Raises `InvalidModelError` if there are several closed classes.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    sources, targets = moves.T
    graph = coo_array((np.ones(len(moves)), (sources, targets)), shape=(sizes.sum(),) * 2)
    count, labels = connected_components(graph, connection="strong")
    closed = np.setdiff1d(np.arange(count), labels[sources[labels[sources] != labels[targets]]])
    if len(closed) > 1:
        firsts = np.cumsum(sizes) - sizes
        states = sorted(int(np.argmax(labels == label)) for label in closed[:2])
        levels = np.searchsorted(firsts, states, side="right") - 1
        one, other = (f"state {s - firsts[n]} of level {n}" for s, n in zip(states, levels, strict=True))
        raise InvalidModelError(
            f"{one} and {other} never reach each other, so the long run depends on the start; add a "
            "transition between them, or leave one of them out"
        )
    return np.asarray(labels == closed[0])


def barely_linked() -> ConvergenceError:
    """The error for a closed class on which censoring fails too."""
    return ConvergenceError(
        "some states reach each other only with probabilities too small for floating point. Use "
        "fewer levels, or add a rare move between those states."
    )
