"""The subtraction-free method for up to four phases, with each block in one tile.

At this size loops and calls cost several times the arithmetic. The iteration is that of `reduction`.
"""

from sojourn.chains.qbd.drift import MARGIN, worst_drift
from sojourn.chains.qbd.reduction import FLOOR, LARGE, MOST_STEPS, NEGLIGIBLE, SMALL, TINY
from sojourn.chains.qbd.screening import screen
from sojourn.numerics import tiles
from sojourn.numerics.arrays import Array
from sojourn.runtime.compiled import compiled

TINY_SIZE = 4


@compiled(fastmath={"contract"})
def solve_tiny(blocks: Array, G: Array, R: Array) -> int:
    """`solve_small`, for blocks that fit a tile."""
    sound, _, signed = screen(blocks)
    _, rises, falls = worst_drift(blocks)
    if signed or not sound or not rises < (1 - MARGIN) * falls:
        return 0
    down, local, up = tiles.load(blocks[0], 0), tiles.load(blocks[1], 0), tiles.load(blocks[2], 0)
    # Phases that fill the tile up are left at once.
    spare = 0.0, 1.0 * (len(G) < 2), 1.0 * (len(G) < 3), 1.0 * (len(G) < 4)
    ones, zeros = (1.0, 1.0, 1.0, 1.0), (0.0, 0.0, 0.0, 0.0)
    falling, rising, rates, returns = down, up, local, (zeros, zeros, zeros, zeros)
    floor, enough, steps = tiles.apply(up, (FLOOR, FLOOR, FLOOR, FLOOR)), NEGLIGIBLE, 0
    while True:
        slack = tiles.row_plus(spare, tiles.apply(tiles.plus(falling, rising), ones))
        times, regular = tiles.invert(rates, slack)
        to_below, to_above = tiles.times(times, falling), tiles.times(times, rising)
        increment = tiles.times(rising, to_below)
        returns, steps = tiles.plus(returns, increment), steps + 1
        if steps > MOST_STEPS or not regular:
            return 0
        if not _settled(increment, returns, floor, LARGE):
            enough = SMALL
        elif _settled(increment, returns, floor, enough):
            break
        else:
            enough = NEGLIGIBLE if _settled(increment, returns, floor, SMALL) else TINY
        rates = tiles.plus(rates, tiles.plus(increment, tiles.times(falling, to_above)))
        falling, rising = tiles.times(falling, to_below), tiles.times(rising, to_above)
    times, regular = tiles.invert(tiles.plus(local, returns), tiles.row_plus(spare, tiles.apply(down, ones)))
    down, up = tiles.times(times, down), tiles.times(up, times)
    for i in range(len(G)):
        for j in range(len(G)):
            G[i, j], R[i, j] = down[i][j], up[i][j]
    return steps if regular else 0


@compiled(forceinline=True)
def _settled(increment: tiles.Tile, returns: tiles.Tile, floor: tiles.Row, share: float) -> bool:
    for i in range(4):
        for j in range(4):
            if not increment[i][j] <= share * (returns[i][j] + floor[i] + 1e-305):
                return False
    return True
