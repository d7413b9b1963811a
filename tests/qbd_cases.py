"""Blocks and plain reference solvers for the QBD tests."""

import numpy as np

from sojourn.chains import Level
from sojourn.chains.blocks import generator_block
from sojourn.numerics.gth import stationary


def as_rates(down, local, up):
    return down, generator_block(local, down, up), up


def as_probabilities(down, local, up):
    rate = -1.25 * local.diagonal().min()
    return down / rate, np.eye(len(local)) + local / rate, up / rate


def load_of(down, local, up):
    weights = stationary(down + local + up)
    return (weights @ up).sum() / (weights @ down).sum()


def at_load(down, local, up, load):
    for _ in range(60):  # Scaling `up` moves the phases' weights too.
        factor = load / load_of(down, local, up)
        up = up * factor
        if abs(factor - 1) < 1e-15:
            break
    return as_rates(down, local, up)


def dense(size, load=0.9, columns=None):
    down, local, up = np.random.default_rng(size).random((3, size, size))
    down[:, : size - (columns or size)] = 0
    return at_load(down, local, up, load)


def signed(size, load=0.7):
    down, local, up = dense(size, load)
    local[0, 1], up[1, 0] = -0.2, -0.05
    return as_rates(down, local, up)


def slow_mmpp(size, load=0.999):
    """Its phase is a slow birth-death chain, so G has entries of every order of magnitude."""
    switching = 1e-4 * (np.eye(size, k=1) + np.eye(size, k=-1))
    return at_load(
        np.eye(size), switching, np.diag(np.random.default_rng(size).uniform(0.5, 1.5, size)), load
    )


def cut_at(top, down, local, up):
    return [
        Level(None, local + down, up),
        *[Level(down, local, up)] * (top - 1),
        Level(down, local + up, None),
    ]


def whole_matrix(levels):
    firsts = np.cumsum([0, *(len(level.local) for level in levels)])
    matrix = np.zeros((firsts[-1], firsts[-1]))
    for n, level in enumerate(levels):
        for target, block in enumerate(level, n - 1):
            if block is not None:
                matrix[firsts[n] : firsts[n + 1], firsts[target] : firsts[target + 1]] = block
    return matrix


def null_vector(generator):
    system = generator.T.copy()
    system[-1] = 1
    return np.linalg.solve(system, np.eye(len(system))[-1])


def iterated_G(down, local, up, steps=3000):
    """The minimal solution, as the limit of first passage below a rising ceiling."""
    G = np.zeros_like(local)
    for _ in range(steps):
        G = np.linalg.solve(-local - up @ G, down)
    return G


def precise_G(down, local, up, steps=45):
    """G by logarithmic reduction without a subtraction, in the widest floats that NumPy has."""

    def solve(rates, first, second):
        size = len(rates)
        table = np.hstack([rates, first, second]).astype(np.longdouble)
        for k in range(size):
            table[k, k] = 0
            table[k] /= table[k].sum()
            weights = table[:, k].copy()
            table[:, k] = 0
            table += np.outer(weights, table[k])
        return table[:, size : 2 * size], table[:, 2 * size :]

    X, Y = solve(local, down, up)
    G, path = X, Y
    for _ in range(steps):
        X, Y = solve(X @ Y + Y @ X, X @ X, Y @ Y)
        G, path = G + path @ X, path @ Y
        if path.max() < 1e-250:
            break
    return G.astype(np.float64)
