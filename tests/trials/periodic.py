"""Seeded periodic models in continuous time, reduced with no option and run beside an ODE solver."""

from functools import partial
from itertools import pairwise

import numpy as np
import scipy.io
from scipy.integrate import solve_ivp

import mor_cli
from tests.trials import delays
from tests.trials.delays import SLACK, require, require_check

VERDICTS = ("right", "refused", "over its figure", "other multipliers", "passed when spoiled", "crashed")


def solver_steps(matrices, period, count, jumps=()):
    """(Φ, Γ, C, D) of each step of d(E x)/dt = A x + B u, in the charges E x. A zero row of E is a constraint."""

    def explicit(time):
        A, B, C, E = matrices(time)
        is_held = E.any(axis=1)
        states = np.linalg.inv(np.where(is_held[:, None], E, A))
        X, Y = states[:, is_held], -states[:, ~is_held] @ B[~is_held]
        return A[is_held] @ X, A[is_held] @ Y + B[is_held], C @ X, C @ Y

    n, m = explicit(0)[1].shape
    scales = np.abs(matrices(0)[3]).max(axis=1)
    scales = scales[scales > 0]
    steps, tick = [], 1e-9 * period
    for start in period * np.arange(count) / count:
        end = start + period / count
        edges = [start, *(each for each in jumps if start + tick < each < end - tick), end]
        state = np.eye(n, n + m) * scales[:, None]
        for first, last in pairwise(edges):

            def inside(time, first=first, last=last):
                return explicit(np.clip(time, first + tick, last - tick) if len(jumps) else time)

            def slope(time, flat, inside=inside):
                F, G = inside(time)[:2]
                return (F @ flat.reshape(n, -1) + np.pad(G, ((0, 0), (n, 0)))).ravel()

            def jacobian(time, flat, inside=inside):
                return np.kron(inside(time)[0], np.eye(n + m))

            sizes = np.maximum(np.abs(state), scales[:, None]).ravel()
            run = solve_ivp(slope, (first, last), state.ravel(), "LSODA", rtol=1e-10, atol=1e-13 * sizes, jac=jacobian)
            state = run.y[:, -1].reshape(n, -1)
        steps.append((state[:, :n] / scales, state[:, n:], *explicit(start + tick)[2:]))
    return steps


def outputs_of(steps, inputs):
    state, outputs = np.zeros(steps[0][0].shape[1]), []
    for k, u in enumerate(inputs):
        A, B, C, D = steps[k % len(steps)]
        outputs.append(C @ state + D @ u)
        state = A @ state + B @ u
    return np.array(outputs)


def steps_in(model):
    assert model.E is None
    return list(zip(model.A, model.B, model.C, model.D))


def lifted(steps, periods):
    """The matrix from all inputs over so many periods to the first output."""
    count, inputs = periods * len(steps), steps[0][1].shape[1]
    return np.transpose([outputs_of(steps, unit.reshape(count, inputs))[:, 0] for unit in np.eye(count * inputs)])


def largest_multiplier(steps):
    return np.abs(np.linalg.eigvals(np.linalg.multi_dot([step[0] for step in reversed(steps)]))).max()


def require_right(variables, matrices, period, folder, jumps=()):
    scipy.io.savemat(folder / "model.mat", variables)
    model = mor_cli.load(folder / "model.mat")
    result = mor_cli.reduce(model)
    small, share = result.model, result.report["accuracy"]["found"]
    truth = solver_steps(matrices, period, small.period, jumps)
    found, wanted = np.hypot(*mor_cli.analyze(model).info().report["multipliers"][0]), largest_multiplier(truth)
    require(abs(found - wanted) <= 1e-6 * max(wanted, 1e-3), "other multipliers", f"{found} for {wanted}")
    random = np.random.default_rng(0)
    count = 40 * small.period if wanted < 1 else 2 * small.period
    gain = np.linalg.norm(lifted(truth, 2), 2)
    for inputs in (np.ones((count, 1)), random.standard_normal((count, 1))):
        own = outputs_of(truth, inputs)
        size = max(gain * np.linalg.norm(inputs), np.linalg.norm(own), steady_size(truth) * np.linalg.norm(inputs))
        gap = np.linalg.norm(own - outputs_of(steps_in(small), inputs)) / size
        require(gap <= SLACK * share + 1e-7, "over its figure", f"{gap:.3g} for {share:.3g}")
    late = mor_cli.PeriodicSystem(small.A, small.B, [1.05 * C for C in small.C], small.D, dt=small.dt)
    require_check(model, small, late)


def steady_size(steps):
    """A lower bound on the peak gain, from the rms of a long response to a constant."""
    count = 400 * len(steps) if largest_multiplier(steps) < 1 else len(steps)
    return np.sqrt(np.mean(outputs_of(steps, np.ones((count, 1))) ** 2))


def stacks(matrices, times):
    return {role: np.dstack(each) for role, each in zip("ABCE", zip(*map(matrices, times)))}


def ladder(conductances, leaks):
    return np.diag(np.append(conductances, 0) + np.append(0, conductances) + leaks) - sum(
        np.diag(conductances, side) for side in (1, -1)
    )


def mathieu(random, folder):
    """A pendulum on a shaken pivot, which may be stable or not."""
    stiffness, shaking, damping = random.uniform(0.2, 5), random.uniform(0, 2), random.uniform(0.02, 0.3)

    def matrices(time):
        A = np.array([[0, 1], [2 * shaking * np.cos(2 * time) - stiffness, -damping]])
        return A, np.eye(2, 1, -1), np.eye(1, 2), np.eye(2)

    count = int(random.integers(5, 17))
    require_right(stacks(matrices, np.pi * np.arange(count) / count) | {"Period": np.pi}, matrices, np.pi, folder)


def pumped(random, folder):
    """An RC line in any units whose time constants span five decades. Some nodes have no capacitor."""
    size, period, ohms = int(random.integers(5, 12)), 10 ** random.uniform(-9, 2), 10 ** random.uniform(0, 4)
    farads = period / ohms * 10 ** random.uniform(-5, 0, size) * (random.random(size) < 0.8)
    farads[-1] = period / ohms
    siemens, phases = 10 ** random.uniform(0, 1, size - 1) / ohms, random.uniform(0, 6, size)

    def matrices(time):
        angle = 2 * np.pi * time / period
        G = ladder(siemens * (1 + 0.5 * np.sin(2 * angle + phases[1:])), 0.3 / ohms)
        return -G, np.eye(size, 1), np.eye(1, size, size - 1), np.diag(farads * (1 + 0.4 * np.cos(angle + phases)))

    require_right(stacks(matrices, period * np.arange(12) / 12) | {"Period": period}, matrices, period, folder)


def switched(random, folder):
    """A boost converter with a filter, and with a dead time in which neither switch conducts well."""
    period, size = 10 ** random.uniform(-7, -4), int(random.integers(3, 8))
    duty = random.uniform(0.2, 0.7)
    durations = period * np.array([duty, 0.02, 0.98 - duty])
    stores = period * np.append(random.uniform(5, 20), random.uniform(0.1, 3, size))
    G = ladder(random.uniform(5, 50, size - 1), np.eye(size)[-1] / random.uniform(1, 5))

    def matrices(time):
        phase = np.searchsorted(np.cumsum(durations), time % period, "right")
        A = np.pad(-G, (1, 0))
        A[0, 0], A[0, 1], A[1, 0] = -(0.05, 0.5, 0.08)[phase], -float(phase > 0), float(phase > 0)
        return A, np.eye(size + 1, 1), np.eye(1, size + 1, size), np.diag(stores)

    ends = np.cumsum(durations)
    require_right(stacks(matrices, ends - durations / 2) | {"Duration": durations}, matrices, period, folder, ends)


KINDS = {each.__name__: each for each in (mathieu, pumped, switched)}
run_trial = partial(delays.run_trial, kinds=KINDS)
