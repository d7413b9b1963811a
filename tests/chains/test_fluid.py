import pickle

import mpmath
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import beta, gamma

import sojourn as sj
from sojourn.chains import feedback_fluid_stationary, fluid_stationary, solve_fluid
from sojourn.chains.blocks import generator_block
from sojourn.numerics.gth import stationary

ON_OFF = np.array([[-2.0, 2.0], [1.0, -1.0]])


def near(value, rel=1e-10):
    return pytest.approx(value, rel=rel, abs=0)


def random_fluid(seed, rising, falling, still=0, load=0.8):
    rng, size = np.random.default_rng(seed), rising + falling + still
    generator = generator_block(rng.random((size, size)))
    drifts = rng.permutation(
        np.repeat([1.0, -1.0, 0.0], [rising, falling, still]) * rng.uniform(0.5, 2, size)
    )
    flows = stationary(generator) * drifts
    drifts[drifts > 0] *= -load * flows[drifts < 0].sum() / flows[drifts > 0].sum()
    return generator, drifts


def sources(count, on, drain):
    """`count` sources that switch on at rate `on` and off at rate 1, and each send at rate 1."""
    active = np.arange(count + 1)
    return generator_block(
        np.diag(on * (count - active[:-1]), 1) + np.diag(1.0 * active[1:], -1)
    ), active - drain


def anick_mitra_sondhi(count, on, drain, x):
    """P[X > x] from their closed forms: a quadratic for each eigenvalue, and a product for its weight."""
    with mpmath.workdps(60):
        N, lam, c = mpmath.mpf(count), mpmath.mpf(on), mpmath.mpf(drain)
        roots = [-(1 + lam - N * lam / c) / (1 - c / N)]
        for k in range(1, count // 2 + 1):
            a = (N / 2 - k) ** 2 - (N / 2 - c) ** 2
            b = 2 * (1 - lam) * (N / 2 - k) ** 2 - N * (1 + lam) * (N / 2 - c)
            spread = mpmath.sqrt(b**2 + 4 * a * (1 + lam) ** 2 * ((N / 2) ** 2 - (N / 2 - k) ** 2))
            roots += [
                z
                for z in ((-b + sign * spread) / (2 * a) for sign in (1, -1)[: 1 + (2 * k != count)])
                if z < 0
            ]
        assert len(roots) == count - int(drain)
        total = 0
        for z in roots:
            vector = [mpmath.mpf(0), mpmath.mpf(1)]  # From the phase with all sources on, downwards.
            for i in range(count, 0, -1):
                gained = (z * (i - c) + (count - i) * lam + i) * vector[-1] - (i + 1) * vector[-2]
                vector.append(gained / ((count - i + 1) * lam))
            weight = (lam / (1 + lam)) ** N * mpmath.fprod(
                other / (other - z) for other in roots if other != z
            )
            total += weight * sum(vector) * mpmath.exp(z * x)
        return float(total)


@pytest.mark.parametrize("load", [0.3, 0.9, 0.99999, 1.0, 1.00001, 3.0])
@pytest.mark.parametrize("shape", [(1, 1, 0), (3, 2, 2), (50, 40, 0)])
def test_psi_is_the_minimal_solution_at_any_drift(shape, load):
    generator, drifts = random_fluid(1, *shape, load=load)
    solution = solve_fluid(generator, drifts)
    assert solution.residual < 1e-13 and solution.Psi.min() >= 0 and solution.iterations <= 14
    flows = stationary(generator) * abs(drifts)
    if load <= 1:
        assert solution.Psi.sum(axis=1) == near(np.ones(shape[0]), 1e-13)
    if load >= 1:
        assert flows[solution.rising] @ solution.Psi == near(flows[solution.falling], 1e-12)
    assert np.linalg.eigvals(solution.U).real.max() < 1e-12


def test_psi_keeps_its_digits_when_rates_are_far_apart():
    generator = generator_block(
        np.array([[0, 1e6, 1e-6, 0], [1e6, 0, 0, 1e-30], [1, 0, 0, 0], [0, 1, 0, 0.0]])
    )
    solution = solve_fluid(generator, np.diag([1e-7, 1e-7, -1, -1]))
    assert solution.residual < 1e-13 and 0 < solution.Psi[0, 1] < 1e-20


@pytest.mark.parametrize("size", [10, 80])
def test_psi_stays_stochastic_over_many_doublings(size):
    rng = np.random.default_rng(size)
    rates = rng.random((size, size)) * np.logspace(0, -12, size)[rng.permutation(size), None]
    drifts = np.where(np.arange(size) % 2, 0.5, -1) / stationary(rates)
    solution = solve_fluid(generator_block(rates), drifts * rng.uniform(0.9, 1.1, size))
    stiff = solve_fluid(generator_block(rates), np.where(stationary(rates) > 1e-3, -1, np.sign(drifts)))
    for found in (solution, stiff):
        assert found.residual < 1e-13 and found.Psi.sum(axis=1) == near(np.ones(len(found.Psi)), 1e-13)


def test_psi_of_a_fluid_that_only_rises_or_only_falls_is_empty():
    assert solve_fluid(ON_OFF, [1, 2]).Psi.shape == (2, 0)
    assert solve_fluid(ON_OFF, [-1, 0]).Psi.shape == (0, 1)


@pytest.mark.parametrize(
    ("count", "on", "drain"), [(1, 0.4, 0.5), (6, 0.4, 2.3), (50, 0.4, 16.666), (30, 0.1, 20.5)]
)
def test_one_regime_meets_anick_mitra_sondhi(count, on, drain):
    level = fluid_stationary(*sources(count, on, drain)).level
    for x in (0.0, 0.3, 2.0, 10.0):
        assert level.ccdf(x) == near(anick_mitra_sondhi(count, on, drain, x))


@pytest.mark.parametrize("load", [0.5, 0.9999])
def test_one_regime_has_the_density_that_psi_gives(load):
    generator, drifts = random_fluid(2, 3, 4, still=2, load=load)
    solution, queue = solve_fluid(generator, drifts), fluid_stationary(generator, drifts)
    up = (queue.atoms[0] @ generator)[solution.rising] @ expm(1.7 * solution.K)
    flows = queue.level.pdf_by_phase(1.7) * abs(drifts)
    assert flows[solution.rising] == near(up) and flows[solution.falling] == near(up @ solution.Psi)
    assert queue.phase_probabilities == near(stationary(generator))


def test_zero_mean_drift_gives_a_flat_density():
    queue = fluid_stationary([[-1, 1], [1, -1]], [1, -1], capacity=1e6)
    height = 1 / (1e6 + 1)
    assert queue.level.pdf([0.1, 5e5, 1e6 - 1]) == near([height] * 3, 1e-8)
    assert queue.atoms == near(np.array([[0, 0.5], [0.5, 0]]) * height, 1e-8)


def test_tiny_atoms_at_either_end_have_their_digits():
    falling, rising = (fluid_stationary(ON_OFF, [sign, -sign], capacity=500) for sign in (1, -1))
    assert falling.atoms[1, 0] == near(np.exp(-500) / 6) and rising.atoms[0, 0] == near(np.exp(-500) / 6)
    assert falling.level.iccdf(1e-100) == near(np.log(2e100 / 3))
    far = fluid_stationary(ON_OFF, [-1, 1], capacity=1e7).level
    assert far.variance() == near(falling.level.variance(), 1e-8) and far.icdf(0.9) == 1e7


def test_thresholds_that_change_nothing_change_nothing():
    generator, drifts = random_fluid(3, 2, 2, still=1)
    for capacity in (None, 30):
        whole = fluid_stationary(generator, drifts, capacity=capacity).level
        cut = fluid_stationary(
            generator, drifts, thresholds=np.linspace(0.1, 20, 300), capacity=capacity
        ).level
        assert cut.cdf_by_phase([0.05, 3, 25]) == near(whole.cdf_by_phase([0.05, 3, 25]))
        assert [cut.moment(3), cut.variance()] == near([whole.moment(3), whole.variance()])


def test_many_regimes_meet_the_balance_equations():
    rng = np.random.default_rng(4)
    generators, on_edges = (np.array([generator_block(rng.random((4, 4))) for _ in range(n)]) for n in (3, 4))
    drifts = np.array([[2, 1, -1, 0], [1, -1, -2, 0], [-1, 1, -0.5, 1.0]])
    queue = fluid_stationary(
        generators, drifts, thresholds=[1, 2.5], capacity=4, boundary_generators=on_edges
    )
    level, sides = queue.level, np.vstack([np.zeros(4), drifts, np.zeros(4)])
    for k, edge in enumerate(queue.boundaries):
        jump = level.pdf_by_phase(edge) * sides[k + 1] - level.pdf_by_phase(edge - 1e-13) * sides[k]
        assert jump == pytest.approx(queue.atoms[k] @ on_edges[k], abs=1e-11)
    for k, (low, high) in enumerate([(0.2, 0.9), (1.1, 2.4), (2.6, 3.3)]):
        change = np.diff(level.pdf_by_phase([low, high]), axis=0) * drifts[k]
        assert change == pytest.approx(
            np.diff(level.cdf_by_phase([low, high]), axis=0) @ generators[k], abs=1e-13
        )
    assert (queue.atoms > 0).tolist() == [[0, 0, 1, 1], [0, 1, 0, 1], [1, 0, 0, 0], [0, 1, 0, 1]]
    assert level.cdf(4) == near(1) and level.icdf(level.cdf(1) - 1e-3) == 1
    assert pickle.loads(pickle.dumps(queue)).level.mean() == level.mean()


def test_a_boundary_with_zero_drifts_holds_the_fluid():
    queue = fluid_stationary(ON_OFF, [1, -1], thresholds=[1], boundary_drifts=[None, [0, -1]])
    assert queue.atoms[1, 0] == near(queue.level.pdf_by_phase(1 - 1e-13)[0] / 2) and queue.level.ccdf(1) == 0


def test_levels_that_are_left_for_good_hold_nothing():
    queue = fluid_stationary(ON_OFF, [[1, 2], [1, -1], [-1, -1]], thresholds=[1, 2])
    alone = fluid_stationary(ON_OFF, [1, -1], capacity=1)
    assert queue.level.mean() == near(1 + alone.level.mean()) and queue.level.icdf(1) == 2


def test_a_valley_deeper_than_doubles_is_crossed():
    generators = [ON_OFF] * 4 + [ON_OFF[::-1, ::-1]] * 4
    queue = fluid_stationary(generators, [1, -1], thresholds=300 * np.arange(1, 8), capacity=2400)
    assert queue.level.cdf(1200) == near(0.5)
    wide = fluid_stationary(generators[3:6], [1, -1], thresholds=[1000, 1500], capacity=2002)
    assert wide.level.cdf(1000) == near(1 / (1 + np.exp(2))) and wide.atoms.shape == (4, 2)


def test_feedback_with_constant_rates_is_one_regime():
    generator, drifts = random_fluid(5, 2, 2, still=1)
    for capacity in (None, 100):
        exact = fluid_stationary(generator, drifts, capacity=capacity)
        queue = feedback_fluid_stationary(lambda x: generator, drifts, capacity=capacity)
        assert queue.atoms == near(exact.atoms, 1e-8) and queue.error_estimate <= 1e-8
        assert queue.level.pdf_by_phase([0.3, 9]) == near(exact.level.pdf_by_phase([0.3, 9]), 1e-8)


@pytest.mark.parametrize("drifts", [[1, -1], [-1, 1]])
def test_feedback_does_not_follow_a_density_past_the_doubles(drifts):
    exact, queue = (
        solve(1e5 * ON_OFF, drifts, capacity=3) for solve in (fluid_stationary, feedback_fluid_stationary)
    )
    assert queue.atoms == near(exact.atoms, 1e-8) and queue.level.variance() == near(
        exact.level.variance(), 1e-8
    )


def test_feedback_finds_jumps_and_the_atoms_on_them():
    generators, drifts = [ON_OFF, 3 * ON_OFF[::-1, ::-1], ON_OFF], [[3, -1], [1, -2], [-1, -1]]
    exact = fluid_stationary(generators, drifts, thresholds=[0.7, 3], capacity=5)

    def regime(x):
        return (x >= 0.7) + (x >= 3)

    queue = feedback_fluid_stationary(
        lambda x: generators[regime(x)], lambda x: drifts[regime(x)], capacity=5
    )
    assert queue.boundaries == near(exact.boundaries, 1e-12) and queue.atoms == near(exact.atoms, 1e-8)
    assert queue.level.mean() == near(exact.level.mean(), 1e-8)


@pytest.mark.parametrize(("on", "off", "capacity"), [(2, 3, 1), (0.3, 0.6, 2), (40, 7.5, None)])
def test_a_dam_that_drains_in_proportion_has_a_beta_law(on, off, capacity):
    queue = feedback_fluid_stationary([[-off, off], [on, -on]], lambda x: [1 - x, -x], capacity=capacity)
    x = np.array([0.05, 0.5, 0.93])
    assert queue.level.cdf(x) == near(beta(on, off).cdf(x), 1e-7)
    assert queue.level.pdf(x) == near(beta(on, off).pdf(x), 1e-7)
    assert queue.level.mean() == near(on / (on + off), 1e-8)


def test_feedback_in_the_generator_gives_a_gamma_law():
    queue = feedback_fluid_stationary(lambda x: [[-1, 1], [2.5, -2.5]], lambda x: [1, -x])
    falling = queue.level.pdf_by_phase([0.5, 4, 20])[:, 1] / queue.phase_probabilities[1]
    assert falling == near(gamma(2.5).pdf([0.5, 4, 20]), 1e-7)
    bell = feedback_fluid_stationary(lambda x: [[-1 - x, 1 + x], [1, -1]], [1, -1]).level
    assert bell.pdf([1, 5]) / bell.pdf(0) == near(np.exp([-0.5, -12.5]), 1e-7)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (
            lambda: solve_fluid([[-1, 2], [1, -1]], [1, -1]),
            sj.InvalidModelError,
            "generator: row 0 sums to 1",
        ),
        (lambda: solve_fluid([[1, -1], [1, -1]], [1, -1]), sj.InvalidModelError, "must not be negative"),
        (lambda: solve_fluid(ON_OFF, [1, -1, 0]), sj.InvalidModelError, "drifts: has 3 entries"),
        (lambda: fluid_stationary(ON_OFF, [2, -1]), sj.UnstableError, "give a capacity"),
        (lambda: fluid_stationary(ON_OFF, [0, 0], capacity=1), sj.InvalidModelError, "zero drift"),
        (lambda: fluid_stationary(0 * ON_OFF, [1, -1], capacity=1), sj.InvalidModelError, "never reach"),
        (lambda: fluid_stationary(ON_OFF, [1, -1], thresholds=[2, 1]), sj.InvalidModelError, "must rise"),
        (lambda: fluid_stationary([ON_OFF] * 3, [1, -1], thresholds=[1]), sj.InvalidModelError, "2 regimes"),
        (lambda: fluid_stationary(ON_OFF, [1, -1], boundary_drifts=[]), sj.InvalidModelError, "list of 1"),
        (lambda: feedback_fluid_stationary(ON_OFF, lambda x: [1 + x, -1]), sj.UnstableError, "at x = "),
        (
            lambda: feedback_fluid_stationary(lambda x: (1 - x) * ON_OFF, [1, -1], capacity=2),
            sj.InvalidModelError,
            "x = 1.0",
        ),
    ],
)
def test_faults_are_named(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_too_many_regimes_are_refused():
    with pytest.raises(sj.TooLargeError, match="fewer regimes"):
        fluid_stationary(*random_fluid(6, 100, 100), thresholds=np.arange(1, 100_000))
