"""The checks that the transient solvers make on the horizon and the marking."""

from typing import Any

import numpy as np

from sojourn.chains.blocks import ROW_TOLERANCE, require_method, require_shape
from sojourn.chains.transient.epoch import ERLANGIZATION, PROPAGATION
from sojourn.chains.transient.horizon import Horizon
from sojourn.distributions.base import whole_number
from sojourn.errors import InvalidModelError
from sojourn.numerics.arrays import Array, as_matrix, require_nonnegative
from sojourn.processes.base import positive

LATEST = 10**15
"""The last epoch that may be asked about: floating point counts whole numbers only a little further."""


def checked_horizon(
    at: Any, method: Any, phases: Any, methods: tuple[str, ...], *, counted: bool, probabilities: bool
) -> tuple[Horizon, str | None]:
    """The horizon of the `at`-th mark if marks are `counted`, or else of step or time `at`; and the method."""
    require_method(method, methods)
    if (phases is None) == (method == ERLANGIZATION):
        fault = "is missing; add phases=100" if phases is None else f"needs method='{ERLANGIZATION}'"
        raise InvalidModelError(fault, "phases")
    stages = None if phases is None else min(whole_number(phases, "phases", least=1), LATEST)
    if not counted and not probabilities:
        time = positive(at, "at", or_zero=True)
        return Horizon.at_time(time, stages if time else None), method if time else PROPAGATION
    if (number := whole_number(at, "at", least=int(counted))) > LATEST:
        raise InvalidModelError(f"is past the limit of {LATEST:.0e}; lower it", "at")
    return Horizon.at_epoch(number + (not counted), stages), method


def marked_part(given: Any, block: Array | None, key: str, *, loops: bool) -> Array | None:
    """The marked part of a block. With `loops`, its diagonal holds rates of marks that change nothing."""
    if given is None:
        return None
    if block is None:
        raise InvalidModelError("must be None, since there is no such block", key)
    part = as_matrix(given, key, square=False)
    require_shape(part, (block.shape[0], block.shape[1]), key, "it is a part of the block of that name")
    require_nonnegative(part, key)
    excess = part > block * (1 + ROW_TOLERANCE)
    if loops:
        np.fill_diagonal(excess, False)
    if excess.any():
        row, column = np.argwhere(excess)[0]
        raise InvalidModelError(
            f"row {row}, entry {column} is {part[row, column]:g}, but that of the whole block is only "
            f"{block[row, column]:g}; the blocks hold every move, marked or not",
            key,
        )
    return part
