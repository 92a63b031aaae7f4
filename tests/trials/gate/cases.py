"""For each kind of model: a model, a sound result, a limit, and the true figure of any result by that limit."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg as la
from scipy import sparse

import mor_cli
from mor_cli.models.base import OperatingPoint, with_labels
from mor_cli.models.mechanical import Mechanical, Structure
from mor_cli.models.ports import Ports
from tests.trials.gate import truth

IN_FREQUENCY = ("accuracy", "accuracy", "max_error", "max_rel_error", "max_output_error")


@dataclass(frozen=True)
class Plain:
    """A model as lists of (A, B, C, D): one list for each member of a sweep, and in it one entry for each step."""

    members: list
    dt: float = 0.0
    knots: tuple = ()
    labels: dict = field(default_factory=dict)

    @classmethod
    def of(cls, model, labels=None):
        def explicit(A, B, C, D, E):
            A, E = (each.toarray() if sparse.issparse(each) else each for each in (A, E))
            return (A, B, C, D) if E is None else (la.solve(E, A), la.solve(E, B), C, D)

        if isinstance(model, mor_cli.PeriodicSystem):
            return cls([list(zip(model.A, model.B, model.C, model.D))], model.dt, (), labels or {})
        knots = (model.knots or model.ranges["p"]) if isinstance(model, mor_cli.Family) else ()
        members = [model.at(p=knot) for knot in knots] or [model]
        return cls(
            [[explicit(*(getattr(each, role) for role in "ABCDE"))] for each in members], model.dt, knots, labels or {}
        )

    def at(self, value):
        weights = [np.interp(value, self.knots, hat) for hat in np.eye(len(self.knots))]
        return [tuple(sum(w * member[0][k] for w, member in zip(weights, self.members)) for k in range(4))]

    def model(self):
        if len(self.members[0]) > 1:
            return with_labels(mor_cli.PeriodicSystem(*zip(*self.members[0]), dt=self.dt), **self.labels)
        members = [with_labels(mor_cli.StateSpace(*each[0], dt=self.dt), **self.labels) for each in self.members]
        return mor_cli.Family.sweep("p", self.knots, members) if self.knots else members[0]


@dataclass(frozen=True)
class Case:
    """`figure` gives the true value of the `limit` for a reduced Plain. `speed` is that of a typical pole."""

    full: object
    sound: Plain
    limit: str
    figure: Callable
    speed: float
    options: dict = field(default_factory=dict)
    # The ways of spoiling that mean nothing here.
    spared: tuple = ()


def _labels(random, outputs, inputs):
    point = OperatingPoint(random.uniform(1, 2, inputs), random.uniform(100, 300, outputs))
    names = {
        "input_names": tuple(f"f{k} [N]" for k in range(inputs)),
        "output_names": tuple(f"x{k} [m]" for k in range(outputs)),
    }
    return names | {"operating_point": point}


def random_system(random, shape=None, speed=None):
    """Lags and resonances over three decades whose shares fall, with signals in units far apart."""
    outputs, inputs = shape or random.integers(1, 4, 2)
    speed = speed or 10 ** random.uniform(-4, 6)
    blocks = []
    for rate in speed * np.geomspace(1 / 30, 30, 8) * random.uniform(0.8, 1.25, 8):
        damping = 10 ** random.uniform(-2.3, -0.3)
        blocks.append(
            rate * np.array([[-damping, 1], [-1, -damping]]) if random.random() < 0.5 else -np.array([[rate]])
        )
    sizes = np.concatenate(
        [
            [share * np.sqrt(-block[0, 0])] * len(block)
            for block, share in zip(blocks, random.permutation(0.4 ** np.arange(8)))
        ]
    )
    B = sizes[:, None] * random.standard_normal((len(sizes), inputs)) * 10 ** random.uniform(-2, 2, inputs)
    C = sizes * random.standard_normal((outputs, len(sizes))) * 10 ** random.uniform(-2, 2, (outputs, 1))
    rotation = np.linalg.qr(random.standard_normal((len(sizes),) * 2))[0]
    return (
        rotation @ la.block_diag(*blocks) @ rotation.T,
        rotation @ B,
        C @ rotation.T,
        np.zeros((outputs, inputs)),
    ), speed


def sampled(step, dt):
    A, B, C, D = step
    flow = la.expm(A * dt)
    return flow, la.solve(A, (flow - np.eye(len(A))) @ B), C, D


def _reduced(full, random, labels=None, **request):
    order = request.pop("order", None) or int(np.max(full.order)) - int(random.integers(1, 5))
    return Plain.of(mor_cli.reduce(full, order, **request).model, labels)


def _in_frequency(full, limit, band=None):
    def figure(small):
        points = truth.grid([full.members[0], small.members[0]], full.dt, band)
        values = truth.response(full.members[0], full.dt, points)
        return truth.by_limit(limit, values, values - truth.response(small.members[0], full.dt, points), not points[0])

    return figure


def _under_a_signal(full, random, speed):
    """A square wave whose edges are all its rows, or random levels in discrete time."""
    inputs = full.members[0][0][3].shape[1]
    levels = random.standard_normal((int(random.choice([6, 600])), inputs))
    width = full.dt or 10 ** random.uniform(-1, 1) / speed
    times = width * np.arange(len(levels) + 1)
    signal = (times[:-1], levels) if full.dt else (np.repeat(times, 2)[1:-1], np.repeat(levels, 2, axis=0))
    outputs = truth.under_levels(full.members[0], full.dt, levels, width)

    def figure(small):
        gaps = outputs - truth.under_levels(small.members[0], full.dt, levels, width)
        return (np.abs(gaps).max(axis=0) / np.abs(outputs).max(axis=0)).max()

    return figure, {"signal": signal}


def time_invariant(random):
    step, speed = random_system(random)
    dt = 0.05 / speed if random.random() < 0.3 else 0.0
    full = Plain([[sampled(step, dt) if dt else step]], dt, (), _labels(random, *step[3].shape))
    sound = _reduced(full.model(), random, full.labels, method=str(random.choice(["bt", "bspa", "hankel"])))
    limit = str(random.choice([*IN_FREQUENCY, "max_dc_error", "max_signal_error", "max_signal_error"]))
    if limit == "max_signal_error":
        figure, options = _under_a_signal(full, random, speed)
        return Case(full.model(), sound, limit, figure, speed, options)
    band = (
        tuple(speed * np.sort(10 ** random.uniform(-1.5, 1.5, 2)))
        if limit != "max_dc_error" and random.random() < 0.3
        else None
    )
    return Case(full.model(), sound, limit, _in_frequency(full, limit, band), speed, {"band": band})


def unstable(random):
    """The errors are those of the stable part, which the truth is given alone."""
    stable = time_invariant(random)
    if stable.sound.dt or stable.limit == "max_signal_error":
        return unstable(random)
    _, B, C, _ = stable.sound.members[0][0]
    pole, b, c = stable.speed * random.choice([0, 0.3]), 1e-3 * B[:1], 1e-3 * C[:, :1]

    def with_pole(step):
        return la.block_diag(step[0], pole), np.vstack([step[1], b]), np.hstack([step[2], c]), step[3]

    def figure(small):
        A, B, C, D = small.members[0][0]
        k = int(np.flatnonzero(A.diagonal() == pole)[0])
        if not (np.allclose(np.outer(C[:, k], B[k]), c @ b, rtol=1e-5, atol=0)):
            return np.inf
        rest = np.arange(len(A)) != k
        return stable.figure(replace(small, members=[[(A[rest][:, rest], B[rest], C[:, rest], D)]]))

    full, sound = (
        replace(each, members=[[with_pole(each.members[0][0])]])
        for each in (Plain.of(stable.full, stable.sound.labels), stable.sound)
    )
    limit = "max_error" if stable.limit in ("accuracy", "max_dc_error") else stable.limit
    stable = replace(stable, figure=_in_frequency(Plain.of(stable.full), limit, stable.options["band"]))
    return replace(stable, full=full.model(), sound=sound, limit=limit, figure=figure)


def relative(random):
    """One input and one output with a feedthrough, so that a relative error and the ν-gap are finite."""
    (A, B, C, _), speed = random_system(random, (1, 1))
    peak = truth.gains(truth.response([(A, B, C, np.zeros((1, 1)))], 0, truth.grid([[(A, B, C, 0)]], 0))).max()
    full = Plain([[(A, B, C / peak, np.full((1, 1), 1.5))]], labels=_labels(random, 1, 1))
    sound = _reduced(full.model(), random, full.labels)
    if random.random() < 0.5:
        return Case(full.model(), sound, "max_pointwise_error", _in_frequency(full, "max_pointwise_error"), speed)

    def figure(small):
        points = truth.grid([full.members[0], small.members[0]], 0)
        return truth.chordal_distance(*(truth.response(each.members[0], 0, points) for each in (full, small)))

    return Case(full.model(), sound, "max_gap", figure, speed)


def large(random):
    """A chain that conducts and carries heat, through the sparse solver, with a sensor in much smaller units."""
    size, speed = 60, 10 ** random.uniform(-3, 3)
    drift = random.choice([0, 0.1])
    A = 300 * speed * sparse.diags_array([1 + drift, -2.01, 1 - drift], offsets=[-1, 0, 1], shape=(size, size))
    B, C = np.eye(size)[:, [5, 20]] * [1, 10 ** random.uniform(-3, 3)], np.eye(size)[[10, 25]]
    full = with_labels(mor_cli.StateSpace(A.tocsc(), B, C), **(labels := _labels(random, 2, 2)))
    sound = _reduced(full, random, labels, order=14)
    rows = np.array([[1], [10 ** random.uniform(-12, 0)]])
    full = with_labels(full, C=rows * C)
    sound = replace(sound, members=[[(a, b, rows * c, rows * d)] for ((a, b, c, d),) in sound.members])
    limit = str(random.choice(IN_FREQUENCY))
    band = (0, 30 * speed) if random.random() < 0.4 else None
    return Case(
        full, sound, limit, _in_frequency(Plain.of(full), limit, band), 10 * speed, {"solver": "sparse", "band": band}
    )


def circuit(random):
    """The impedance of an RC ladder with leaks."""
    size, ohms, speed = 12, 10 ** random.uniform(1.5, 2.5), 10 ** random.uniform(3, 9)
    links = np.diff(np.eye(size), axis=0) * random.uniform(0.5, 2, (size - 1, 1))
    B = np.eye(size)[:, [0, -1]] * np.sqrt(ohms * speed)
    step = -speed * (links.T @ links + 0.05 * np.eye(size)), B, B.T, ohms * np.eye(2) / 10
    full = Plain([[step]], labels={"ports": Ports.alike("impedance", (2, 2))})
    sound = _reduced(full.model(), random, full.labels, order=int(random.integers(4, 8)))
    limit = str(random.choice(["accuracy", "max_loaded_error", "max_error"]))
    loads = (1, 50, 1e4) if limit != "max_error" else (float(10 ** random.uniform(0, 4)),)

    def figure(small):
        points = truth.grid([full.members[0], small.members[0]], 0)
        own, other = (truth.response(each.members[0], 0, points) for each in (full, small))
        return max(
            truth.loaded_error(own, other, loads), truth.share(own, own - other, True) if limit == "accuracy" else 0
        )

    return Case(
        full.model(), sound, limit, figure, speed, {"load": loads} if limit == "max_error" else {}, ("unit", "offset")
    )


def controller(random):
    """An integrator with small lags and resonances, around a plant of two lags."""
    (A, B, C, D), speed = random_system(random, (1, 1))
    peak = truth.gains(truth.response([(A, B, C, D)], 0, truth.grid([[(A, B, C, D)]], 0))).max()
    step = la.block_diag(A, 0), np.vstack([B, [[speed / 5]]]), np.hstack([0.3 * C / peak, [[1]]]), D + 1
    plant = [(speed * np.array([[-1.0, 0], [3, -3]]), speed * np.eye(2, 1), np.eye(1, 2, 1), np.zeros((1, 1)))]
    full, options = Plain([[step]]), {"plant": Plain([plant]).model()}

    def figure(small):
        points = truth.grid([full.members[0], small.members[0], plant], 0)[1:]
        own, other = (truth.closed_loop(plant, each.members[0], points) for each in (full, small))
        return np.inf if other is None else np.abs(own - other).max()

    limit = str(random.choice(["accuracy", "max_error"]))
    sound = _reduced(full.model(), random, **options)
    return Case(full.model(), sound, limit, figure, speed, options, ("unit", "offset"))


def undamped(random):
    """A chain of masses, judged outside a window of half a percent around each of its natural frequencies."""
    size, speed = 20, 10 ** random.uniform(0, 4)
    links = (np.eye(size) - np.eye(size, k=-1)) * random.uniform(0.8, 1.25, (size, 1))
    K, picks = (10 * speed) ** 2 * links.T @ links, np.eye(size)[[-1, 7]] * [[1], [1e-6]]
    full = Structure(
        Mechanical(np.eye(size), np.zeros((size, size)), K, np.eye(size)[:, [-1]], picks, 0 * picks, np.zeros((2, 1)))
    )
    natural = np.sqrt(np.linalg.eigvalsh(K))
    band = (0, float(natural[2] + natural[3]) / 2)
    points = np.append(np.linspace(*band, 600), natural[:3, None] * [0.99499, 1.00501])
    points = points[(np.abs(points[:, None] / natural - 1) > 0.005).all(axis=1)]
    limit = str(random.choice(IN_FREQUENCY))
    values = truth.response(Plain.of(full).members[0], 0, points)

    def figure(small):
        return truth.by_limit(limit, values, values - truth.response(small.members[0], 0, points), True)

    sound = _reduced(full, random, order=10, band=band, method="modal")
    return Case(full, sound, limit, figure, speed, {"band": band}, ("unit", "offset", "pulse", "lost pole"))


def periodic(random):
    (A, B, C, D), speed = random_system(random)
    dt = 0.05 / speed
    steps = [
        sampled((A, B * random.uniform(0.5, 2), C * random.uniform(0.5, 2), D), dt * share) for share in (1, 0.5, 1.5)
    ]
    full = Plain([steps], dt, (), _labels(random, *D.shape))
    sound = _reduced(full.model(), random, full.labels)
    if random.random() < 0.3:
        figure, options = _under_a_signal(full, random, speed)
        return Case(full.model(), sound, "max_signal_error", figure, speed, options)
    limit = str(random.choice(IN_FREQUENCY))
    return Case(full.model(), sound, limit, _in_frequency(full, limit), speed)


def _of_data(data, step, values, respond, random, speed):
    """The generator, cut by a few states, is a sound model of its own data."""
    labels = {name: names for name, names in _labels(random, *step[3].shape).items() if name.endswith("names")}
    sound = _reduced(Plain([[step]]).model(), random, labels)
    limit = str(random.choice(IN_FREQUENCY))

    def figure(small):
        gaps = values - respond(small.members[0])
        if isinstance(data, mor_cli.MeasuredResponse) or limit == "accuracy":
            return truth.by_limit(limit, values, gaps, False)
        own, gap = (np.abs(each).max(axis=(0, 1, 3, 4)) for each in (values, gaps))
        return (
            (gap / own).max()
            if limit == "max_output_error"
            else gap.max() / (own.max() if limit == "max_rel_error" else 1)
        )

    return Case(with_labels(data, **labels), sound, limit, figure, speed, spared=("offset",))


def measured(random):
    step, speed = random_system(random)
    points = speed * np.geomspace(1e-2, 1e2, 300)
    values = truth.response([step], 0, points)
    data = mor_cli.MeasuredResponse(points, values[:, 0, :, 0])
    return _of_data(data, step, values, lambda system: truth.response(system, 0, points), random, speed)


def record(random):
    step, speed = random_system(random)
    times = np.append(0, np.geomspace(1e-3, 1e2, 300)) / speed
    values = truth.steps([step], times)
    data = mor_cli.TimeResponse(times, values[:, 0, :, 0], offset=0)
    return _of_data(data, step, values, lambda system: truth.steps(system, times), random, speed)


def family(random):
    """A sweep of five members whose poles move, reduced by one fixed projection."""
    (A, B, C, D), speed = random_system(random, tuple(random.integers(1, 3, 2)))
    knots = tuple(np.linspace(1, 3, 5).tolist())
    full = Plain([[(A * (0.8 + 0.2 * p), B, C, D)] for p in knots], 0.0, knots, _labels(random, *D.shape))
    a, b, c, d = _reduced(Plain([[(A, B, C, D)]]).model(), random).members[0][0]
    sound = replace(full, members=[[(a * (0.8 + 0.2 * p), b, c, d)] for p in knots])
    limit = str(random.choice(["accuracy", "max_rel_error", "max_output_error"]))

    def figure(small):
        members = (Plain([each.at(p)]) for p in np.linspace(1, 3, 9) for each in (full, small))
        return max(_in_frequency(own, limit)(other) for own, other in zip(members, members))

    return Case(full.model(), sound, limit, figure, speed)


KINDS = (
    time_invariant,
    time_invariant,
    unstable,
    relative,
    large,
    circuit,
    controller,
    undamped,
    periodic,
    measured,
    record,
    family,
)
