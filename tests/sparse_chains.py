"""Explicit chains from a rule, as a second route."""

import numpy as np
from scipy.sparse import csr_array

from sojourn.chains.exploration import MAX_STATES, Exploration


def sparse_generator(rule, start, *, max_states=MAX_STATES):
    """The states that a finite chain reaches, `start` first, and its generator (P - I, for probabilities)."""
    search = Exploration(rule, start, lambda _: 0, probabilities=False, max_states=max_states)
    search.reach(0)
    index = {state: place for place, state in enumerate(search.moves)}
    columns, rates, ends = [], [], [0]
    for state, moves in search.moves.items():
        moves[state] = 0.0
        moves[state] = -sum(moves.values())
        columns.extend(index[target] for target in moves)
        rates.extend(moves.values())
        ends.append(len(rates))
    generator = csr_array((np.array(rates), np.array(columns), np.array(ends)), shape=(len(index),) * 2)
    generator.sort_indices()
    return list(index), generator
