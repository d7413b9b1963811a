"""The feedback queue as an explicit chain, slot by slot, on the states that an empty queue can reach."""

from collections import defaultdict
from itertools import count

import numpy as np

from sojourn.numerics.gth import stationary


def joint_law(batches, sizes, quanta, capacity):
    """P[counts] for every vector of counts, and each level's rate of refused jobs."""
    batches = np.array(batches, dtype=float)
    batches = batches.reshape(-1, 1, 1) if batches.ndim == 1 else batches
    edges = [0]
    while edges[-1] < len(sizes):
        edges.append(edges[-1] + quanta[min(len(edges), len(quanta)) - 1])
    levels = len(edges) - 1

    def endings(counts, level, done):
        """The chance, the counts, the job that goes on, and the level that drops one."""
        if level is None:
            yield 1.0, counts, None, None
            return
        fewer = [jobs - (k == level) for k, jobs in enumerate(counts)]
        yield sizes[done] / sum(sizes[done:]), fewer, None, None
        if longer := sum(sizes[done + 1 :]) / sum(sizes[done:]):
            if done + 1 < edges[level + 1]:
                yield longer, counts, (level, done + 1), None
            elif fewer[level + 1] == capacity:
                yield longer, fewer, None, level + 1
            else:
                yield longer, [jobs + (k == level + 1) for k, jobs in enumerate(fewer)], None, None

    states = [((0,) * levels, None, 0, 0)]
    index, moves, losses = {states[0]: 0}, [], []
    for row in count():
        if row == len(states):
            break
        *serving, phase = states[row]
        losses.append(np.zeros(levels))
        for chance, counts, going, dropping in endings(*serving):
            if dropping:
                losses[row][dropping] += chance
            for batch, onward in np.argwhere(chance * batches[:, phase]):
                weight = chance * batches[batch, phase, onward]
                losses[row][0] += weight * max(counts[0] + batch - capacity, 0)
                after = (min(counts[0] + int(batch), capacity), *counts[1:])
                picked = next(((k, edges[k]) for k in range(levels) if after[k]), (None, 0))
                state = (after, *(going or picked), int(onward))
                if state not in index:
                    index[state] = len(states)
                    states.append(state)
                moves.append((row, index[state], weight))
    matrix = np.zeros((len(states), len(states)))
    for row, column, weight in moves:
        matrix[row, column] += weight
    vector, law = stationary(matrix), defaultdict(float)
    for state, probability in zip(states, vector, strict=True):
        law[state[0]] += probability
    return law, vector @ np.array(losses)
