from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sojourn.chains import finite_qbd_stationary, qbd_from_rule, qbd_stationary
from sojourn.errors import InvalidModelError, TooLargeError
from sojourn.numerics.gth import stationary
from sparse_chains import sparse_generator


def first(state):
    return state[0]


def mean_level(chain):
    return qbd_stationary(*chain.repeating, boundary=chain.levels).mean_level


def erlang_service(state):
    jobs, stage = state
    yield (jobs + 1, stage or 1), 0.5
    if jobs:
        yield ((jobs, stage + 1) if stage < 3 else (jobs - 1, 1 if jobs > 1 else None)), 3


def limited(capacity, servers=1):
    return lambda n: {n + 1: n < capacity, n - 1: 2 * min(n, servers)}


@pytest.mark.parametrize("repeats_from", [None, 2, 5])
def test_erlang_service_has_the_pollaczek_khinchine_mean(repeats_from):
    chain = qbd_from_rule(erlang_service, (0, None), first, repeats_from=repeats_from)
    assert chain.states[:2] == (((0, None),), ((1, 1), (1, 2), (1, 3)))
    assert len(chain.levels) == len(chain.states) - 1 == (repeats_from or 2)
    assert mean_level(chain) == pytest.approx(0.5 + 0.25 * (1 + 1 / 3), rel=1e-13)


@pytest.mark.parametrize("repeats_from", [None, 40])
def test_states_that_are_entered_only_from_above(repeats_from):
    """The server sleeps until there are 40 jobs."""

    def moves(state):
        jobs, awake = state
        return [((jobs + 1, awake or jobs >= 39), 1), ((jobs - 1, jobs > 1), 2 * awake)]

    chain = qbd_from_rule(moves, (0, False), first, repeats_from=repeats_from and repeats_from + 1)
    assert mean_level(chain) == pytest.approx(1 + 39 / 2, rel=1e-13)


@pytest.mark.parametrize("capacity", [0, 3, 5000])
def test_a_distant_top_is_not_mistaken_for_repetition(capacity):
    chain = qbd_from_rule(limited(capacity), 0, int)
    assert chain.repeating is None and len(chain.levels) == capacity + 1
    assert finite_qbd_stationary(chain.levels).levels[0][0] == pytest.approx(
        0.5 / (1 - 0.5 ** (capacity + 1))
    )
    assert len({id(level) for level in chain.levels}) <= 3


def test_a_distant_threshold_is_found():
    chain = qbd_from_rule(lambda n: {n + 1: 1, n - 1: (n > 0) + (n >= 4000)}, 0, int)
    assert len(chain.levels) == 4000


def test_a_stated_repeating_part_is_checked():
    with pytest.raises(InvalidModelError, match="level 3 differ from those out of level 2"):
        qbd_from_rule(limited(np.inf, servers=4), 0, int, repeats_from=2)
    with pytest.raises(InvalidModelError, match=r"level 100,0\d\d differ"):
        qbd_from_rule(limited(50_000), 0, int, repeats_from=1)
    with pytest.raises(InvalidModelError, match="ends at level 5"):
        qbd_from_rule(limited(5), 0, int, repeats_from=1)


class Named(NamedTuple):
    label: str
    jobs: int


@dataclass(frozen=True)
class Record:
    label: str
    jobs: int


@pytest.mark.parametrize("State", [Named, Record])
def test_states_may_be_records(State):
    def moves(state):
        return [(State("a", state.jobs + 1), 1), (State("b", state.jobs - 1), 2 * (state.jobs > 0))]

    assert mean_level(qbd_from_rule(moves, State("b", 0), lambda state: state.jobs)) == pytest.approx(1)


def test_states_that_cannot_be_extrapolated_need_the_repeating_part_stated():
    def moves(line):
        return [(line + "x", 1), (line[1:], 2)]

    with pytest.raises(InvalidModelError, match="give repeats_from, or finite=True"):
        qbd_from_rule(moves, "", len)
    assert mean_level(qbd_from_rule(moves, "", len, repeats_from=1)) == pytest.approx(1)


def test_probabilities():
    chain = qbd_from_rule(
        lambda n: [(n + 1, 0.2), (n, 0.4), (max(n - 1, 0), 0.4)], 0, int, probabilities=True
    )
    assert chain.levels[0].local == 0.8 and chain.repeating.local == 0.4
    assert mean_level(chain) == pytest.approx(1)
    with pytest.raises(InvalidModelError, match=r"state 0 sum to 0\.2"):
        qbd_from_rule(lambda n: [(n + 1, 0.2)], 0, int, probabilities=True)


def test_the_sparse_generator_agrees_with_the_blocks():
    def tandem(state):
        a, b = state
        return [((a + 1, b), a < 4), ((a - 1, b + 1), 2 * (a > 0 and b < 3)), ((a, b - 1), b), (state, 7)]

    states, generator = sparse_generator(tandem, (0, 0))
    assert_allclose(generator.sum(axis=1), 0)
    expected = dict(zip(states, stationary(generator.toarray()), strict=True))
    chain = qbd_from_rule(tandem, (2, 1), sum, finite=True)
    ordered = [expected[state] for level in chain.states for state in level]
    assert_allclose(finite_qbd_stationary(chain.levels).vector, ordered, rtol=1e-13)


def test_endless_rules_are_refused():
    with pytest.raises(TooLargeError, match="more than 5,000 states"):
        qbd_from_rule(limited(np.inf, servers=np.inf), 0, int, max_states=5000)
    with pytest.raises(TooLargeError, match="more than 100 states"):
        sparse_generator(limited(np.inf), 0, max_states=100)


@pytest.mark.parametrize(
    ("moves", "start", "level", "message"),
    [
        (lambda n: [(n + 2, 1)], 0, int, "one level at a time"),
        (lambda n: [(n - 1, 1)], 0, int, "level: is -1 for state -1"),
        (lambda n: [(n + 1, -1)], 0, int, r"gave \(1, -1\) for state 0"),
        (lambda n: [([n], 1)], 0, int, "hashable next state"),
        (lambda n: [n + 1], 0, int, "must give pairs"),
        (lambda n: None, 0, int, "gave None"),
        (lambda n: [], [0], len, "start: .* not hashable"),
        (lambda n: [(3 - n, 1)], 1, int, "lowest level reached is 1"),
        (lambda n: [], 0, float, "whole number"),
        ({}, 0, int, "moves: must be a function"),
    ],
)
def test_faulty_rules_are_named(moves, start, level, message):
    with pytest.raises(InvalidModelError, match=message):
        qbd_from_rule(moves, start, level)
