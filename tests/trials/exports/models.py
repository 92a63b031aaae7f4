"""Seeded models that are awkward to write, as the variables of a file, and what they do in 60 digits."""

import mpmath
import numpy as np
import scipy.linalg as la
from scipy import signal

NAMES = (
    "heater [°C]", "load (kN·m)", "wheel (left)", "温度", "end", "x1", "a*/ \"b\" <&>\\", "Speed, rpm", "speed [m/s²]",
    "2nd gear", "time", "gnd", "R [Ω]", "du", "n_x1", "??/",
)  # fmt: skip
SECONDS = {"seconds": 1.0, "milliseconds": 1e-3, "hours": 3600.0}
DIGITS = 60


def _mixed(random, blocks):
    A = la.block_diag(*blocks)
    T = la.qr(random.standard_normal(A.shape))[0] * random.uniform(0.5, 2, len(A))
    return T @ A @ la.inv(T)


def _sections(random, count, decades=2.0):
    speeds, dampings = 10 ** random.uniform(-decades / 2, decades / 2, count), 10 ** random.uniform(-3, 0, count)
    return [w * np.array([[-z, 1], [-1, -z]]) if random.random() < 0.5 else [[-w]] for w, z in zip(speeds, dampings)]


def state_space(random, family):
    """With speeds about 1 in its own unit of time."""
    blocks = _sections(random, random.integers(3, 7), 10.0 if family == "stiff" else 2.0)
    if family == "defective":
        blocks.append(np.eye(size := random.integers(2, 5), k=1) - np.eye(size) * random.uniform(0.2, 2))
    if family == "unstable":
        blocks.append(
            [[[0.3]], [[0.0]], np.eye(2, k=1), [[0, 2], [-2, 0]], [[0.05, 1], [-1, 0.05]]][random.integers(5)]
        )
    A, inputs, outputs = _mixed(random, blocks), *random.integers(1, 4, 2)
    B, C, D = (random.standard_normal(shape) for shape in ((len(A), inputs), (outputs, len(A)), (outputs, inputs)))
    variables = {"A": A, "B": B, "C": C, "D": D * random.integers(2)}
    if family == "discrete":
        step = 10 ** random.uniform(-4, 0)
        variables = dict(zip("ABCD", signal.cont2discrete(tuple(variables.values()), step)), Ts=step)
    if family == "descriptor":
        E = _mixed(random, [[[size]] for size in random.uniform(0.1, 1, len(A))])
        variables |= {"E": E, "A": E @ A}
    if family == "odd units":
        before, after = 10.0 ** random.integers(-6, 7, inputs), 10.0 ** random.integers(-6, 7, (outputs, 1))
        variables |= {"B": B * before, "C": after * C, "D": after * variables["D"] * before}
        variables["TimeUnit"] = str(random.choice(list(SECONDS)))
    variables["InputName"], variables["OutputName"] = (
        random.choice(NAMES, count).astype(object) for count in D.T.shape
    )
    if random.random() < 0.4:
        sizes = np.abs(variables["C"]).max(axis=1), np.abs(variables["B"]).max(axis=0)
        variables["InputOffset"] = random.standard_normal(inputs) / sizes[1]
        variables["OutputOffset"] = 10 * random.standard_normal(outputs) * sizes[0]
    return variables


def structure(random):
    """A chain that may be free, with names that may repeat and outputs that may be empty."""
    size = random.integers(6, 30)
    springs, stretch = 10 ** random.uniform(5, 8, size), np.eye(size) - np.eye(size, k=-1)
    springs[0] *= random.random() < 0.7
    K, M = stretch.T @ np.diag(springs) @ stretch, np.diag(10 ** random.uniform(-1, 1, size))
    ports = np.eye(size)[random.choice(size, 3, replace=False)]
    names = [f"{k // random.integers(2, 5) + 1}:{k % 3 + 1}" for k in range(size)]
    return {
        "M": M, "K": K, "damping": 10 ** random.uniform(-7, -4) * K, "B": ports[:2].T,
        "Cp": ports * [[1], [0], [1]], "Cv": ports * [[0], [1], [0]], "DofName": np.array(names, object),
        "TimeUnit": str(random.choice(list(SECONDS))),
    }  # fmt: skip


def loop(random):
    """A plant that may be unstable, and an observer with state feedback for it."""
    A = _mixed(random, [*_sections(random, 3), [[random.choice([-1, 0, 0.3])]]])
    B, C = (
        random.standard_normal((len(A), random.integers(1, 3))),
        random.standard_normal((random.integers(1, 3), len(A))),
    )
    F, L = (b.T @ la.solve_continuous_are(a, b, np.eye(len(A)), np.eye(b.shape[1])) for a, b in ((A, B), (A.T, C.T)))
    return {"A": A, "B": B, "C": C}, {"A": A - B @ F - L.T @ C, "B": L.T, "C": F}


def _exact(variables):
    """A, B, C and D in seconds, or by sample."""
    A, B, C, D = (mpmath.matrix(np.atleast_2d(variables[role]).tolist()) for role in "ABCD")
    inverse = mpmath.matrix(variables["E"].tolist()) ** -1 if "E" in variables else 1
    rate = 1 if "Ts" in variables else 1 / mpmath.mpf(seconds_of(variables))
    return inverse * A * rate, inverse * B * rate, C, D


def seconds_of(variables):
    return SECONDS[str(np.ravel(variables.get("TimeUnit", "seconds"))[0])]


@mpmath.workdps(DIGITS)
def exact_steps(variables, inputs, step, method="zoh"):
    """The outputs at each step, from rest."""
    A, B, C, D = _exact(variables)
    size, one = A.rows, mpmath.eye(A.rows)
    if "Ts" not in variables and method == "tustin":
        inverse = (one - A * step / 2) ** -1
        A, B, C, D = inverse * (one + A * step / 2), inverse * B * step, C * inverse, D + C * inverse * B * step / 2
    elif "Ts" not in variables:
        whole = mpmath.zeros(size + B.cols)
        whole[:size, :size], whole[:size, size:] = A * step, B * step
        whole = mpmath.expm(whole)
        A, B = whole[:size, :size], whole[:size, size:]
    x, outputs = mpmath.zeros(size, 1), []
    for u in map(mpmath.matrix, np.asarray(inputs).tolist()):
        outputs.append(list(map(float, C * x + D * u)))
        x = A * x + B * u
    return np.array(outputs)


@mpmath.workdps(DIGITS)
def exact_response(variables, frequencies):
    A, B, C, D = _exact(variables)
    values = [C * (mpmath.mpc(0, w) * mpmath.eye(A.rows) - A) ** -1 * B + D for w in frequencies]
    return np.array([value.tolist() for value in values], complex)


@mpmath.workdps(DIGITS)
def structure_response(matrices, frequencies):
    M, damping, K, B, Cp, Cv = (mpmath.matrix(np.asarray(each).tolist()) for each in matrices)
    values = [(Cp + s * Cv) * (s * s * M + s * damping + K) ** -1 * B for s in (mpmath.mpc(0, w) for w in frequencies)]
    return np.array([value.tolist() for value in values], complex)
