"""A first look at the rates over the whole range of the workload: faults, breaks, and where it drifts up."""

from functools import cached_property
from math import ceil, log2

import numpy as np

from sojourn.chains.fluid.phases import mean_speeds
from sojourn.errors import InvalidModelError, TooLargeError, UnstableError, located
from sojourn.models.base.stability import is_stable, require_stable
from sojourn.numerics.arrays import Array
from sojourn.numerics.gth import stationary
from sojourn.numerics.landmarks import distinct, turning_points
from sojourn.processes.arrivals import MAP
from sojourn.processes.dependent_arrivals import DependentArrivals
from sojourn.processes.duration import Duration
from sojourn.processes.formula import LevelFunction
from sojourn.runtime.limits import require_size

FARTHEST = 2.0**40
"""Without a capacity, the rates are looked at up to this many mean sizes."""
MOST_BREAKS = 20_000

_PER_OCTAVE = 32
_GLANCE = 64


class Survey:
    """The speed and the arrival rates as functions of the workload, checked wherever they are evaluated."""

    def __init__(
        self,
        arrivals: MAP | DependentArrivals,
        size: Duration,
        speed: float | LevelFunction,
        capacity: float | None,
    ) -> None:
        self._given, self._speed, self.capacity, self.mean_size = arrivals, speed, capacity, size.mean()
        entries = arrivals.entries if isinstance(arrivals, DependentArrivals) else []
        named = {id(entry.function): (f"arrivals.{entry.key}", entry.function) for entry in reversed(entries)}
        self._functions = [*named.values(), *([("speed", speed)] if isinstance(speed, LevelFunction) else [])]
        self.unit = min(self.mean_size, capacity or np.inf)
        self.top = capacity or (FARTHEST if self._functions else 1e60) * self.mean_size
        self.points = np.zeros(1)
        """The levels that were checked: 0, a grid, and the breaks."""
        self.varies = bool(self._functions)
        self.warnings: tuple[str, ...] = ()
        self._glanced = np.empty(0)

    @cached_property
    def arrivals(self) -> DependentArrivals:
        """The arrivals, of whichever kind, as a constant part and entries that vary."""
        return (
            self._given if isinstance(self._given, DependentArrivals) else DependentArrivals.of(self._given)
        )

    def raw_columns(self, x: Array) -> Array:
        """The arrivals' entries that vary, and last the speed, at each level (row). Unchecked."""
        with located("arrivals"):
            rates = (
                self._given.raw_values(x)
                if isinstance(self._given, DependentArrivals)
                else np.empty((len(x), 0))
            )
        with located("speed"):
            speeds = (
                self._speed(x) if isinstance(self._speed, LevelFunction) else np.full(len(x), self._speed)
            )
        return np.column_stack([rates, speeds])

    def columns(self, x: Array) -> Array:
        """`raw_columns`, or an `InvalidModelError` that gives the first x where one is wrong."""
        return self._checked(self.raw_columns(x), x)

    def _checked(self, columns: Array, x: Array) -> Array:
        if (wrong := ~((columns[:, -1] > 0) & (columns[:, -1] < np.inf))).any():
            place = np.argmin(np.where(wrong, x, np.inf))
            raise _wrong_speed(columns[place, -1], x[place])
        if isinstance(self._given, DependentArrivals):
            with located("arrivals"):
                columns[:, :-1] = self._given.checked(columns[:, :-1], x)
        return columns

    def rates(self, x: Array) -> tuple[Array, Array, Array]:
        """At each level: D0 without its diagonal, D1, and the speed."""
        columns = self.columns(x)
        hidden, arriving = self.arrivals.matrices(columns[:, :-1])
        return hidden, arriving, columns[:, -1]

    def grid(self, low: float, high: float, fineness: int = 1) -> Array:
        """Levels strictly inside a range: evenly spaced, and also closer and closer together towards 0."""
        first, bend = max(low, 1e-10 * self.unit), max(low, self.unit / 64)
        count = ceil(_PER_OCTAVE * fineness * log2(max(high / bend, 2)))
        parts = [np.linspace(first, high, 128 * fineness), bend * (high / bend) ** np.linspace(0, 1, count)]
        points = np.unique(np.concatenate([*parts, bend * 0.5 ** np.arange(1, 27)]))
        points = points[(points >= first) & (points < high * (1 - 1e-9))]
        return np.append(points[np.diff(points, prepend=0) > 1e-9 * points], high * (1 - 1e-12))

    def check(self) -> None:
        """Raise `InvalidModelError` if a rate or the speed is wrong anywhere, or if nothing arrives."""
        if isinstance(self._given, MAP) and self._given.rate == 0:
            raise InvalidModelError("nothing ever arrives; raise the rate", "arrivals")
        if not self.varies and isinstance(self._given, MAP):
            return
        grid = self.grid(0.0, self.top)
        require_size("the formulas", floats=4 * len(grid) * (1 + len(getattr(self._given, "entries", ()))))
        grid, columns = self._within_doubles(grid, self.raw_columns(grid))
        self._glanced, speeds = self._landmarks(grid, _GLANCE), columns[:, -1]
        dips = self._dips(grid, columns)
        extra = np.concatenate(
            [distinct(self._glanced, 0.0, self.top), self._glanced, dips, _onset(grid, columns)]
        )
        self.points = np.append(extra, grid)
        columns = self._checked(np.vstack([self.raw_columns(extra), columns]), self.points)
        beside = np.clip(np.searchsorted(grid, extra), 1, len(grid) - 1)
        vanishing = columns[: len(extra), -1] < 1e-11 * np.minimum(speeds[beside - 1], speeds[beside])
        if vanishing[1:].any():
            raise _wrong_speed(0.0, extra[1:][vanishing[1:]].min())
        if isinstance(self._given, DependentArrivals):
            with located("arrivals"):
                self.warnings = self._given.check_diagonal(columns[:, :-1], self.points)
                self._check_phases(columns[:, :-1])

    def _within_doubles(self, grid: Array, columns: Array) -> tuple[Array, Array]:
        """Without a capacity, stop where a formula such as exp(x) overflows or underflows, if that is far out."""
        usable = np.isfinite(columns).all(axis=1) & (columns[:, -1] != 0)
        end = int(np.argmin(usable))
        if self.capacity or usable.all() or grid[end] < 16 * self.unit or end < 2:
            return grid, columns
        self.top = (
            float(grid[end - 1]) if (columns[end, -1] != 0 or columns[end - 1, -1] < 1e-200) else self.top
        )
        kept = grid <= self.top
        return grid[kept], columns[kept]

    def _dips(self, grid: Array, columns: Array) -> Array:
        """The minima that may reach 0 between the points of the grid."""
        functions = [entry.function for entry in getattr(self._given, "entries", ())] + [self._speed]
        with np.errstate(all="ignore"):
            bends = np.diff(columns, 2, axis=0) > 0.5 * columns[1:-1]
        low = bends & (columns[1:-1] < columns[:-2]) & (columns[1:-1] <= columns[2:])
        found = [
            turning_points(function, grid, columns[:, index], _GLANCE, near_zero=True)
            for index in np.flatnonzero(low.any(axis=0))
            if isinstance(function := functions[index], LevelFunction)
        ]
        return np.concatenate([np.empty(0), *found])

    def _check_phases(self, values: Array) -> None:
        """The phases must have one long-run behaviour, and jobs must come to an empty system. Row 0 is x = 0."""
        hidden, arriving = self.arrivals.matrices(np.stack([values[0], values.max(axis=0)]))
        stationary(hidden[1] + arriving[1])
        waking = frontier = arriving[0].any(axis=1)
        while frontier.any():
            frontier = hidden[0][:, frontier].any(axis=1) & ~waking
            waking = waking | frontier
        if not waking.all():
            phase = f" in phase {np.argmin(waking)}" * (len(waking) > 1)
            raise InvalidModelError(
                f"nothing ever arrives at an empty system{phase}; raise the rate at x = 0"
            )

    def _landmarks(self, grid: Array, most: int) -> Array:
        found = [np.empty(0)]
        for key, function in self._functions:
            with located(key):
                found.append(function.landmarks(grid, most))
        return np.unique(np.concatenate(found))

    def known_breaks(self, high: float) -> Array:
        """`breaks` from 0, or if there are too many, those that a first glance found."""
        try:
            return self.breaks(0.0, high)
        except TooLargeError:
            return distinct(self._glanced, 0.0, high)

    def breaks(self, low: float, high: float) -> Array:
        """`low`, every jump, kink and narrow peak of a rate or of the speed, and `high`."""
        if not self.varies:
            return np.array([low, high])
        found, fineness = self._glanced, 1
        while len(found) > _GLANCE / 4 * fineness:  # With so many, more may hide between the grid's points.
            fineness *= 8
            found = self._landmarks(self.grid(low, high, fineness), MOST_BREAKS + 1)
            if len(found) > MOST_BREAKS:
                raise TooLargeError(
                    f"the formulas jump or turn more than {MOST_BREAKS:,} times below x = {high:.3g}. "
                    "Use smoother ones, or a smaller capacity."
                )
        return distinct(found, low, high)

    def loads(self, x: Array) -> Array:
        """At each level, the work that would be offered if the rates stayed as they are, over the speed."""
        columns = self.columns(x)
        with np.errstate(over="ignore"):
            loads: Array = self._job_rates(columns[:, :-1]) * self.mean_size / columns[:, -1]
        return loads

    def _job_rates(self, values: Array) -> Array:
        if isinstance(self._given, MAP):
            return np.full(len(values), self._given.rate)
        arrivals = self._given
        if all(entry.row == entry.column for entry in arrivals.entries):
            weights = stationary(arrivals.constant.sum(axis=0))
            varying: Array = values @ weights[[entry.row for entry in arrivals.entries]]
            return varying + float(weights @ arrivals.constant[1].sum(axis=1))
        rows, kinds = np.unique(values, axis=0, return_inverse=True)
        return np.array([self._job_rate(*arrivals.matrices(row[None])[:, 0]) for row in rows])[kinds.ravel()]

    @staticmethod
    def _job_rate(hidden: Array, arriving: Array) -> float:
        """In the closed class of phases where it is highest."""
        scale = arriving.sum(axis=1).max()
        rising, falling = mean_speeds(
            hidden + arriving, arriving.sum(axis=1), np.full(len(hidden), scale or 1.0)
        )
        return float(rising / falling * scale)

    @cached_property
    def _far_loads(self) -> Array:
        """At scattered levels near the top of the range."""
        return self.loads(self.top * (1 - (np.arange(1, 129) * 0.6180339887 % 1) / 2))

    def load(self) -> float | None:
        """The load if it is the same at all levels, or without a capacity its limit if there is one."""
        if not self.varies:
            return float(self.loads(np.zeros(1))[0])
        if self.capacity:
            return None
        low, high = self._far_loads.min(), self._far_loads.max()
        return float(low) if high - low <= 1e-9 * high else 0.0 if high < 1e-6 else None

    def require_stable(self) -> None:
        """Raise `UnstableError` if there is no capacity and a large workload does not drift down."""
        if self.capacity:
            return
        if not self.varies:
            require_stable(self.load() or 0.0, mend="raise the speed, or add a capacity")
        elif not is_stable(load := float(np.minimum(self._far_loads, 1e300).mean())):
            raise UnstableError(
                f"no steady state: at a large workload (x = {self.top:.3g}) the load is {load:.6g}, and must be "
                "below 1. Lower the arrival rates or the sizes, raise the speed, or add a capacity."
            )

    @cached_property
    def shortest_gap(self) -> float:
        """About the least work that is done between two jobs, or the mean size if that is less."""
        columns = self.columns(self.points[::8])
        with np.errstate(over="ignore"):
            rates = (columns[:, :-1].max(axis=1, initial=0) + self.arrivals.constant[1].max()) / columns[
                :, -1
            ]
        return 1 / max(float(rates.max()), 1 / self.mean_size)

    @cached_property
    def turning_range(self) -> tuple[float, float]:
        """The workload drifts up at all levels below the first of these, and down at all above the second.

        If the load swings about 1 for ever, its averages over an octave of levels decide the second.
        """
        x = np.unique(np.append(self.points, self.top))
        marks = distinct(self._glanced, 0.0, self.top)
        x = np.union1d(x[:: 4 if len(x) > 8 else 1], np.append((marks[1:] + marks[:-1]) / 2, self.top))[1:]
        loads = self.loads(x)
        falling, rising = x[loads <= 1], np.flatnonzero(loads >= 1)
        if not self.capacity and self._far_loads.max() >= 1:
            rising = np.flatnonzero(np.convolve(loads, np.full(64, 1 / 64), "same")[: len(x)] >= 1.2)
        first = 0.0 if loads[0] <= 1 else x[x < falling[0]][-1] if len(falling) else self.top
        return float(first), float(x[min(rising[-1] + 1, len(x) - 1)]) if len(rising) else 0.0


def _onset(grid: Array, columns: Array) -> Array:
    """Round levels just below the first on the grid where a value is wrong, so that the error says where it starts."""
    wrong = np.flatnonzero(~(np.isfinite(columns) & (columns >= 0)).all(axis=1))
    if not len(wrong) or not wrong[0]:
        return np.empty(0)
    levels = np.array(
        [float(f"{x:.4g}") for x in np.linspace(*grid[wrong[0] - 1 : wrong[0] + 1], 256).tolist()]
    )
    return levels[levels < grid[wrong[0]]]


def _wrong_speed(speed: float, x: float) -> InvalidModelError:
    return InvalidModelError(
        f"is {speed:.6g} at x = {x:.9g}, and must be finite and above 0 at every workload; max(0.01, ...) "
        "or a capacity may mend that",
        "speed",
    )
