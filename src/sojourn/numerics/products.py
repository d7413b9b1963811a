"""The matrix product for use inside kernels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.runtime.compiled import compiled


@compiled(fastmath={"contract"})
def multiply(left: NDArray[Any], right: NDArray[Any], product: NDArray[Any]) -> None:
    """Write `left @ right` into `product`: by loops where a call to BLAS would cost more."""
    rows, inner = left.shape
    columns = right.shape[1]
    if rows * inner * columns > 100:
        np.dot(left, right, product)
        return
    for i in range(rows):
        for j in range(columns):
            total = left[i, 0] * right[0, j]
            for k in range(1, inner):
                total += left[i, k] * right[k, j]
            product[i, j] = total
