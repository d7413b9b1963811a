"""Plain second routes for the impatient model, which share nothing with its methods."""

import mpmath
import numpy as np

from sojourn.numerics.gth import stationary


def by_offered_wait(model):
    """The explicit chain on V, in slots, from an empty start. Service and patience must be bounded."""
    D0, D1, sense = model.arrivals.D0, model.arrivals.D1, model.impatience
    service = model.service.pmf(np.arange(model.service.longest + 1))
    patience = model.patience.pmf(np.arange(model.patience.longest + 1))
    size, m = len(service) + len(patience), len(D0)
    moves, tallies, response = np.zeros((size, m, size, m)), np.zeros((size, 3)), np.zeros((size, 2 * size))
    for wait in range(size):
        moves[wait, :, max(wait - 1, 0)] += D0
        for S in np.flatnonzero(service):
            for X in np.flatnonzero(patience):
                completes = wait < X if sense == "waiting" else wait + S <= X
                held = S if completes else max(X - wait, 0) * (sense == "sojourn")
                chance = service[S] * patience[X]
                moves[wait, :, max(wait + held - 1, 0)] += chance * D1
                tallies[wait] += chance * np.array([not completes, min(wait, X), held])
                response[wait, wait + S] += chance * completes
    power = (np.eye(size * m) + moves.reshape(size * m, -1)) / 2
    for _ in range(45):
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
    flows = (model.arrivals.phase_probabilities @ power[:m]).reshape(size, m) @ D1.sum(axis=1)
    abandoning, waiting, working = flows @ tallies
    completions = flows @ response
    means = {
        "abandonment_probability": abandoning / flows.sum(),
        "mean_waiting_jobs": waiting,
        "utilization": working,
    }
    if completions.any():
        means["mean_response_time"] = completions @ np.arange(2 * size) / completions.sum()
    return means


def erlang_a(servers, rate, service, patience, most):
    """The birth-and-death chain on the number of callers, in logarithms."""
    jobs = np.arange(most + 1)
    waiting = np.maximum(jobs - servers, 0)
    leaving = (jobs - waiting)[1:] / service + waiting[1:] / patience
    logs = np.append(0, np.cumsum(np.log(np.longdouble(rate) / leaving)))
    pmf = np.exp(logs - logs.max())
    pmf = (pmf / pmf.sum()).astype(float)
    return {
        "abandonment_probability": pmf @ waiting / patience / rate,
        "wait_probability": pmf[servers:].sum(),
        "mean_waiting_jobs": pmf @ waiting,
        "utilization": pmf @ (jobs - waiting) / servers,
    }


def map_erlang_a(model, most):
    """The explicit chain on callers and arrival phase, for exponential patience."""
    D0, D1, servers, m = model.arrivals.D0, model.arrivals.D1, model.servers, model.arrivals.phases
    jobs = np.arange(most + 1)
    waiting = np.maximum(jobs - servers, 0)
    leaving = (jobs - waiting) / model.service.mean() + waiting / model.patience.mean()
    rates = np.kron(np.eye(most + 1), D0) + np.kron(np.eye(most + 1, k=1), D1)
    states = stationary(rates + np.kron(np.diag(leaving[1:], -1), np.eye(m))).reshape(-1, m)
    pmf, rate = states.sum(axis=1), model.arrivals.rate
    return {
        "abandonment_probability": pmf @ waiting / model.patience.mean() / rate,
        "wait_probability": (states[servers:] @ D1).sum() / rate,
        "mean_waiting_jobs": pmf @ waiting,
        "utilization": pmf @ (jobs - waiting) / servers,
    }


def fixed_patience_abandonment(servers, rate, service, patience):
    """M/M/c+D in closed form, with 50 digits."""
    with mpmath.workdps(50):
        rate, capacity = mpmath.mpf(rate), mpmath.mpf(servers) / service
        free = mpmath.mpf(1)
        for busy in range(1, servers):
            free = 1 + free * busy / (rate * service)
        grown = mpmath.exp((rate - capacity) * patience)
        before = patience if rate == capacity else (grown - 1) / (rate - capacity)
        return float(rate * grown / capacity / (free + rate * before + rate * grown / capacity))
