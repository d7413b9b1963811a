"""A binary heap for compiled loops: rows of a matrix, ordered by their first column."""

from sojourn.numerics.arrays import Array
from sojourn.runtime.compiled import step


@step
def push(heap: Array, size: int, key: float) -> int:
    """Make room for `key` among the `size` rows in use. Returns its row, for the caller to fill in."""
    row = size
    while row > 0 and heap[(row - 1) // 2, 0] > key:
        for column in range(heap.shape[1]):
            heap[row, column] = heap[(row - 1) // 2, column]
        row = (row - 1) // 2
    heap[row, 0] = key
    return row


@step
def pop(heap: Array, size: int) -> None:
    """Remove row 0, the least of the `size` rows in use."""
    last, row = size - 1, 0
    while 2 * row + 1 < last:
        child = 2 * row + 1
        if child + 1 < last and heap[child + 1, 0] < heap[child, 0]:
            child += 1
        if heap[child, 0] >= heap[last, 0]:
            break
        for column in range(heap.shape[1]):
            heap[row, column] = heap[child, column]
        row = child
    for column in range(heap.shape[1]):
        heap[row, column] = heap[last, column]
