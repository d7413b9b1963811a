"""The level-crossing equations of a workload that jumps up by phase-type sizes and drains in between.

At level x the arrival phase has the generator D(x), of which D1(x) brings a job, and the workload
falls at speed c(x). Let g be its density by phase, d = c g the rate of down-crossings, and u the rate
at which jobs jump across x, by arrival phase and size phase (alpha, T). Then

    u' = u (I ⊗ T) + g D1 ⊗ alpha,      d = u (I ⊗ fit) + z,      -z' = g D,      z(B) = 0.

`fit` is the chance that a jump in each size phase is kept: 1, or under complete rejection the chance
that it ends below the top B. z sums to 0, so that as many paths cross x downwards as upwards.

In each cell g is a polynomial. u is integrated exactly, and z by the discontinuous Galerkin rule, so
neither fast sizes nor fast switching force small cells. Z, with z = u Z, is swept down from B; the
caller's boundary gives u(0); u is swept up, on a logarithmic scale.
"""

from sojourn.queues.crossings.adaptive import Mesh, solve_crossings
from sojourn.queues.crossings.problem import Crossings, Density

__all__ = ["Crossings", "Density", "Mesh", "solve_crossings"]
