"""The kernels that give a class's transform at many complex points. `tagged` has the equations."""

import numpy as np

from sojourn.numerics.arrays import ComplexArray
from sojourn.numerics.products import multiply
from sojourn.numerics.schur import schur_in_place
from sojourn.queues.marked.stages import Stages, gather, solve_stages
from sojourn.runtime.compiled import compiled

_SETTLED = 1e-8
_WARM_STEPS, _COLD_STEPS = 8, 100


@compiled
def product(left: ComplexArray, right: ComplexArray) -> ComplexArray:
    """`left` `right`."""
    result = np.empty((len(left), right.shape[1]), np.complex128)
    multiply(left, right, result)
    return result


@compiled
def factors(matrix: ComplexArray) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """The Schur form S of a matrix, with what takes a held X into its basis (Wᵀ) and back (conj W).

    If there is none to be found, S starts with NaN.
    """
    S, back, into = matrix.copy(), np.empty_like(matrix), np.empty_like(matrix)
    if not schur_in_place(S, back):
        S[0, 0] = np.nan
    for i in range(len(S)):
        for j in range(len(S)):
            into[j, i], back[i, j] = back[i, j], back[i, j].conjugate()
    return S, into, back


@compiled
def through(stages: Stages, S: ComplexArray, entering: ComplexArray) -> ComplexArray:
    """Y with T Y + Y S + t V = 0, where `entering` is the transpose of V."""
    exits, rows = stages.exits, entering.shape[1]
    Y = np.empty((len(S), len(exits) * rows), np.complex128)
    for c in range(len(S)):
        for i in range(len(exits)):
            for r in range(rows):
                Y[c, i * rows + r] = exits[i] * entering[c, r]
    solve_stages(stages, S, Y, Y[:0], S)
    return Y


@compiled
def slack_of(stages: Stages, Psi: ComplexArray) -> ComplexArray:
    """The transpose of M = I - Σ D_k Σ β_i Ψ_i."""
    slack = gather(stages, stages.beta, Psi)
    for i in range(len(slack)):
        for j in range(len(slack)):
            slack[i, j] = (1.0 if i == j else 0.0) - slack[i, j]
    return slack


@compiled
def _newton(stages: Stages, free: ComplexArray, U: ComplexArray, steps: int) -> bool:
    """Improve U until M(U) U = `free`, which is D + Z. False if it fails or leaves the left half-plane.

    The equation has just one solution there. Written so, the first column is small where Z is, and
    keeps its digits.
    """
    size = len(U)
    residual = np.empty_like(U)
    for _ in range(steps):
        S, into, back = factors(U)
        for i in range(size):
            if not S[i, i].real < 0:
                return False
        Psi = product(back, through(stages, S, into))
        slack = slack_of(stages, Psi)
        for i in range(size):
            for j in range(size):
                total = free[i, j]
                for k in range(size):
                    total -= slack[k, i] * U[k, j]
                residual[j, i] = total
        X = product(product(into, residual), Psi)
        solve_stages(stages, S, X, Psi, slack)
        feedback = product(back, gather(stages, stages.alpha, X))
        settled, moved, scale = True, 0.0, 0.0
        for j in range(size):
            for i in range(size):
                change = residual[j, i] + feedback[j, i]
                U[i, j] += change
                moved += abs(change.real) + abs(change.imag)
                scale += abs(U[i, j].real) + abs(U[i, j].imag)
            settled = settled and moved <= _SETTLED * scale
        if settled:
            return True
    return False


@compiled
def clearing(stages: Stages, free: ComplexArray) -> ComplexArray:
    """U(Z) for each D + Z in the stack `free`, each started from those before it. NaN marks a failure."""
    Us, size, marks = free.copy(), free.shape[1], stages.marks
    for point in range(len(free) if len(marks) else 0):
        U = Us[point]
        if point:
            for i in range(size):
                for j in range(size):
                    U[i, j] = 2 * Us[point - 1, i, j] - Us[max(point - 2, 0), i, j]
        for attempt in range(0 if point else 1, 2):
            if attempt:
                for i in range(size):
                    for j in range(size):
                        U[i, j] = free[point, i, j]
                        for row in range(j, len(marks), size):
                            U[i, j] -= marks[row, i]
            if _newton(stages, free[point], U, _COLD_STEPS if attempt else _WARM_STEPS):
                break
            U[0, 0] = np.nan
        if np.isnan(U[0, 0].real):
            break
    return Us


@compiled
def starts(
    stages: Stages,
    Psi: ComplexArray,
    slack: ComplexArray,
    density: ComplexArray,
    met: ComplexArray,
    Us: ComplexArray,
) -> ComplexArray:
    """The rows u X, where K X + X U + `met` = 0, for each U. `density` is u, as a column."""
    rows = np.empty((len(Us), Us.shape[1]), np.complex128)
    for point in range(len(Us)):
        S, into, back = factors(Us[point])
        X = product(into, met)
        solve_stages(stages, S, X, Psi, slack)
        row = product(back, product(X, density))
        for c in range(len(S)):
            rows[point, c] = row[c, 0]
    return rows


@compiled
def serve(stages: Stages, rows: ComplexArray, Vs: ComplexArray) -> None:
    """Turn each row v into α Y, where T Y + Y V + t v = 0."""
    column, alpha = np.empty((rows.shape[1], 1), np.complex128), stages.alpha
    for point in range(len(Vs)):
        S, into, back = factors(Vs[point])
        for c in range(len(S)):
            column[c, 0] = rows[point, c]
        Y = product(back, through(stages, S, product(into, column)))
        for c in range(len(S)):
            rows[point, c] = 0.0
            for i in range(len(alpha)):
                rows[point, c] += alpha[i] * Y[c, i]
