"""The shifted blocks of a large QBD, and checks that cost O(m²): a matrix is judged by random vectors."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from sojourn.numerics.arrays import Array, off_diagonal


@dataclass(frozen=True, eq=False)
class ShiftedBlocks:
    """`blocks` as given, and shifted by the row u that is uniform on the nonzero `columns` of down.

    A solver may spoil `local` and `falling`.
    """

    blocks: Array
    columns: Any
    down: Array
    """Those columns of down - down 1 u."""
    local: Array
    """local + up 1 u, with the diagonal of rates."""
    falling: Array
    """down 1, which is minus the row sums of both that block and U."""
    diagonal: Array
    """A column of what must be added to the diagonal of local to make it one of rates."""
    rates: Array
    """A column of each phase's rate of leaving."""
    probes: Array
    """Two random columns: one to decide when to stop, and one to check the answer."""

    @property
    def up(self) -> Array:
        """The block up, which the shift leaves alone."""
        block: Array = self.blocks[2]
        return block

    def is_negligible(self, probed: Array) -> bool:
        """Whether a matrix of rates that gave `probed` from the probes is lost in rounding."""
        return bool((abs(probed) <= 2e-15 / len(probed) ** 0.5 * self.rates).all())

    def needs_few_digits(self, bound: Array) -> bool:
        """Whether its errors in single precision would be, given what it would give if nothing cancelled."""
        return self.is_negligible(8e-9 * bound)

    def widen(self, narrow: Array) -> Array:
        """The square matrix whose nonzero columns are `narrow`."""
        if isinstance(self.columns, slice):
            return narrow
        square = np.zeros_like(self.up)
        square[:, self.columns] = narrow
        return square

    def is_solved_by(self, G: Array, R: Array) -> bool:
        """Whether down + U G and up + R U, with U = local + up G, are both as small as rounding allows."""
        down, local, up = self.blocks
        probe = self.probes[1]
        fallen = G @ probe
        twice = G @ fallen
        first = local @ fallen + self.diagonal * fallen + up @ twice
        second = local @ probe + self.diagonal * probe + up @ fallen
        errors = abs(down @ probe + first), abs(up @ probe + R @ second)
        scale = self.rates + abs(R @ self.rates)
        return bool((errors[0] <= 8e-15 * self.rates).all() and (errors[1] <= 2e-14 * scale).all())


def shift_blocks(blocks: Array) -> ShiftedBlocks:
    """Shift a checked stack of blocks."""
    down, local, up = blocks
    size = len(local)
    entered = np.flatnonzero(down.any(axis=0))
    columns: Any = entered if 8 * len(entered) < 7 * size else slice(None)
    narrow, shifted, ones = down[:, columns], off_diagonal(local), np.ones((size, 1))
    falling, rising = narrow @ ones[columns], up @ ones
    total = falling + rising + shifted @ ones
    np.fill_diagonal(shifted, -total)
    shifted[:, columns] += rising / narrow.shape[1]
    return ShiftedBlocks(
        blocks=blocks,
        columns=columns,
        down=narrow - falling / narrow.shape[1],
        local=shifted,
        falling=falling[:, 0],
        diagonal=-total - local.diagonal()[:, None],
        rates=np.maximum(abs(total), abs(falling) + abs(rising)),
        probes=_probes(size),
    )


@lru_cache(maxsize=8)
def _probes(size: int) -> Array:
    rng = np.random.default_rng(0)
    probes: Array = rng.uniform(0.5, 1, (2, size, 1)) * rng.choice([-1, 1], (2, size, 1))
    return probes
