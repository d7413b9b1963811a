"""The states that a rule reaches, and the moves between them."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any, TypeAlias

from sojourn.chains.blocks import ROW_TOLERANCE
from sojourn.errors import InvalidModelError, TooLargeError

Rule: TypeAlias = Callable[[Any], Iterable[tuple[Any, float]] | Mapping[Any, float]]
MAX_STATES = 1_000_000


class Exploration:
    """A search from `start` that can be taken further, one height at a time."""

    def __init__(
        self,
        rule: Rule,
        start: Hashable,
        level: Callable[[Any], int],
        *,
        probabilities: bool,
        max_states: int,
    ) -> None:
        if not callable(rule) or not callable(level):
            raise InvalidModelError("must be a function of the state", "level" if callable(rule) else "moves")
        if not isinstance(start, Hashable):
            raise InvalidModelError(f"{start!r:.60} is not hashable; use a tuple", "start")
        self._rule, self._level, self._max_states = rule, level, max_states
        self.probabilities = probabilities
        self.levels = {start: self.level_of(start)}
        self.by_level: dict[int, list[Any]] = {self.levels[start]: [start]}
        self.moves: dict[Any, dict[Any, float]] = {}
        self.waiting = [start]
        """The states that were reached but whose own moves are not yet known."""

    def reach(self, height: float) -> None:
        """Find the moves of every state that is reached without passing above `height`."""
        pending, self.waiting = self.waiting, []
        for state in pending:
            here = self.levels[state]
            if here > height:
                self.waiting.append(state)
                continue
            self.moves[state] = self.moves_of(state)
            for target in self.moves[state]:
                if (there := self.levels.get(target)) is None:
                    there = self.levels[target] = self.level_of(target)
                    self.by_level.setdefault(there, []).append(target)
                    pending.append(target)
                if abs(there - here) > 1:
                    raise InvalidModelError(
                        f"state {state!r:.60} of level {here} moves to {target!r:.60} of level {there}, but a "
                        "QBD moves one level at a time; group the levels, as with n // 2",
                        "moves",
                    )
            if len(self.levels) > self._max_states:
                raise TooLargeError(
                    f"the rule reaches more than {self._max_states:,} states, such as {state!r:.60}. Bound "
                    "every count in the state, except a level whose moves repeat, or raise max_states."
                )

    def level_of(self, state: Any) -> int:
        """The checked level of a state."""
        level = self._level(state)
        if (type(level) is not int and not isinstance(level, Integral)) or level < 0:
            raise InvalidModelError(
                f"is {level!r:.40} for state {state!r:.60}, and must be a whole number, 0 or more", "level"
            )
        return int(level)

    def moves_of(self, state: Any) -> dict[Any, float]:
        """The checked moves of a state: those to one target are added up, and those of weight 0 dropped."""
        given = self._rule(state)
        pairs = given.items() if isinstance(given, Mapping) else given
        if not isinstance(pairs, Iterable):
            raise _faulty(state, given)
        moves: dict[Any, float] = {}
        for move in pairs:
            try:
                target, weight = move
                if not 0 <= weight < math.inf:
                    raise ValueError
                if weight:
                    moves[target] = moves.get(target, 0.0) + float(weight)
            except (TypeError, ValueError, OverflowError):
                raise _faulty(state, move) from None
        if self.probabilities and not abs((total := sum(moves.values())) - 1) <= ROW_TOLERANCE:
            raise InvalidModelError(
                f"the probabilities out of state {state!r:.60} sum to {total:.12g}, and must sum to 1; list the "
                "move that stays put too",
                "moves",
            )
        return moves


def _faulty(state: Any, move: Any) -> InvalidModelError:
    return InvalidModelError(
        f"gave {move!r:.60} for state {state!r:.60}; it must give pairs of a hashable next state and a "
        "finite rate or probability that is not negative",
        "moves",
    )


def sort_key(state: Any) -> tuple[int, Any]:
    """An order on states of any type, which is the natural one for numbers and tuples of them."""
    if type(state) is int or isinstance(state, Real):
        return 0, state
    if isinstance(state, tuple):
        return 1, tuple(map(sort_key, state))
    if isinstance(state, frozenset):
        return 2, tuple(sorted(map(sort_key, state)))
    if dataclasses.is_dataclass(state):
        return 3, tuple(sort_key(getattr(state, field.name)) for field in dataclasses.fields(state))
    return 4, repr(state)


def extrapolate(state: Any, above: Any, steps: int) -> Any:
    """The state `steps` levels above `state`, if it differs from the one just `above` only in counts."""
    if state == above:
        return state
    if isinstance(state, Integral) and isinstance(above, Integral):
        return int(state) + steps * (int(above) - int(state))
    if isinstance(state, tuple) and isinstance(above, tuple):
        parts = [extrapolate(one, other, steps) for one, other in zip(state, above, strict=True)]
        return getattr(state, "_make", tuple)(parts)
    if dataclasses.is_dataclass(state) and not isinstance(state, type) and type(state) is type(above):
        names = [field.name for field in dataclasses.fields(state) if field.init]
        changes = {name: extrapolate(getattr(state, name), getattr(above, name), steps) for name in names}
        return dataclasses.replace(state, **changes)
    raise ValueError("the states differ in more than counts")
