"""Trials of families. Fresh members of the model and of the stored result are solved by NumPy and SciPy alone."""

import tempfile
from pathlib import Path

import numpy as np
import scipy.io
import scipy.linalg as la
from scipy import sparse

import mor_cli
from tests.trials.family_models import cantilever, fresh_members, member, response, share_of_peak

_FRESH = 6
# No fresh member may be worse than so many times the reported error, plus the rounding of the plain solves.
_ROOM, _ROUNDING = 1.1, 1e-7


def _network(random, size):
    """The Laplacian of a chain with some shortcuts, whose conductances span two decades."""
    near = np.append(np.arange(size - 1), random.integers(size, size=size // 8))
    far = np.append(np.arange(1, size), np.minimum(near[size - 1 :] + random.integers(2, 30), size - 1))
    links = sparse.csc_array((10 ** random.uniform(-1, 1, len(near)), (near, far)), (size, size))
    return sparse.csc_array(sparse.diags_array((links + links.T).sum(axis=0)) - links - links.T)


def _patch(random, size):
    start = random.integers(size - size // 10)
    return sparse.diags_array(1.0 * ((np.arange(size) >= start) & (np.arange(size) <= start + size // 10))).tocsc()


def _ports(random, size):
    inputs, outputs = random.integers(1, 4, 2)
    B, C = (np.array([_patch(random, size).diagonal() for _ in range(count)]) for count in (inputs, outputs))
    return {"B": B.T, "C": C * 10 ** random.uniform(-2, 2, (outputs, 1))}


def conduction(random):
    """Films, a filler's heat capacity and a material's conductivity, in any unit of time."""
    size, unit = int(random.choice([60, 400])), 10 ** random.uniform(-6, 3)
    variables = {"A": -_network(random, size), "E": unit * sparse.diags_array(random.uniform(0.1, 1, size)).tocsc()}
    variables, ranges = variables | _ports(random, size), {}
    for k in range(random.choice([1, 2, 3, 6, 10])):
        role, term = [("A", -_patch(random, size)), ("E", unit * _patch(random, size)), ("A", -_network(random, size))][
            random.integers(3) * (k > 0)
        ]
        variables[f"{role}_p{k}"] = term
        ranges[f"p{k}"] = (0 if k and random.random() < 0.3 else 1e-2, 10 ** random.uniform(0, 3))
    return variables, ranges, {"per_output": random.random() < 0.3}


def transport(random):
    """A flow of either sign along a pipe with losses, whose input may depend on a parameter too."""
    size = int(random.choice([80, 500]))
    second = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(size, size), format="csc") * size**2
    central = sparse.diags_array([0.5, -0.5], offsets=[-1, 1], shape=(size, size), format="csc") * size
    variables = {"A": 0.03 * second, "A_speed": central, "A_loss": -_patch(random, size)} | _ports(random, size)
    variables["B_speed"] = 0.3 * variables["B"][::-1] * random.integers(2)
    return variables, {"speed": (-random.random(), 2.0), "loss": (0.1, 10.0)}, {}


def mounted_beam(random):
    """With a spring, and perhaps a damper and a payload."""
    variables, ranges = cantilever(int(random.choice([20, 90])), random.uniform(0.4, 1)), {"mount": (1e3, 1e8)}
    variables["damping"] = variables["damping"] * random.uniform(1, 10)
    for name, role, ends in (("oil", "damping", (0.1, 50.0)), ("load", "M", (0.0, 0.3))):
        if random.random() < 0.5:
            place = sparse.eye_array(1, len(variables["B"]), k=2 * random.integers(5, 20))
            variables[f"{role}_{name}"], ranges[name] = (place.T @ place).tocsc(), ends
    return variables, ranges, {"band": (0, random.uniform(3e3, 1e4))}


def line(random):
    """An RLC line by its node voltages and currents, from a current to its voltage. Most nodes have no loss."""
    cells, farad, henry = int(random.choice([15, 120])), *10 ** random.uniform([-13, -10], [-6, -3])
    ohm, links = np.sqrt(henry / farad), sparse.eye_array(cells) - sparse.eye_array(cells, k=-1)
    series, load = sparse.eye_array(cells) * ohm * random.uniform(0.2, 2) / cells, np.eye(1, 2 * cells)
    charges, fluxes = (sparse.diags_array(np.kron(each, random.uniform(0.5, 2, cells))).tocsc() for each in np.eye(2))
    variables = {"A": sparse.block_array([[None, -links], [links.T, -series]], format="csc"), "B": load.T, "C": load}
    variables |= {"E": henry * fluxes, "E_c": charges, "A_g": -sparse.csc_array(load.T @ load)}
    ranges = {"c": (farad, farad * random.uniform(1.5, 4)), "g": (0.1 / ohm, 2 / ohm)}
    return variables, ranges, {"band": (0, random.uniform(2, 8) / cells / np.sqrt(henry * farad))}


def scrambled(random):
    """Damped oscillators in coordinates that show no energy, in continuous or discrete time."""
    size = 2 * int(random.integers(8, 20))
    speeds = 10 ** random.uniform(0, 2, size // 2)
    blocks = [w * np.array([[-(z := random.uniform(0.05, 0.7)), 1], [-1, -z]]) for w in speeds]
    change = la.block_diag(*(w * random.uniform(-0.2, 0.2) * np.array([[0, 1], [-1, 0]]) for w in speeds))
    A, T = la.block_diag(*blocks), np.eye(size) + random.standard_normal((size, size)) / size**0.5 / 2
    variables = {"B": random.standard_normal((size, 2)) * np.repeat(speeds, 2)[:, None] ** 0.3}
    variables |= {"C": random.standard_normal((2, size)) @ np.linalg.inv(T), "B": T @ variables["B"]}
    if random.random() < 0.3:
        A, change, variables["Ts"] = la.expm(A / 100), change / 1000, 0.01
    variables |= {"A": T @ A @ np.linalg.inv(T), "A_speed": T @ change @ np.linalg.inv(T)}
    return variables, {"speed": (0.0, 1.0)}, {}


def stored(model):
    with tempfile.TemporaryDirectory() as folder:
        mor_cli.save(model, path := Path(folder, "small.mat"))
        return {key: value for key, value in scipy.io.loadmat(path).items() if key[0] != "_"}


def poles_of(matrices):
    """In continuous time."""
    full = {role: each.toarray() if sparse.issparse(each) else each for role, each in matrices.items()}
    if "K" in full:
        unit, nothing = np.eye(len(full["K"])), 0 * full["K"]
        full = {"A": np.block([[nothing, unit], [-full["K"], -full["damping"]]]), "E": la.block_diag(unit, full["M"])}
    poles = la.eigvals(full["A"], full.get("E"))
    poles = poles[np.isfinite(poles)]
    return np.log(poles + 0j) / np.ravel(matrices["Ts"])[0] if "Ts" in matrices else poles


def member_points(poles, band, dt, hint=0.0):
    """Values of s or z from DC on, which show the resonances of these poles."""
    top = band[1] if band else np.pi / dt if dt else 100 * abs(poles).max()
    ringing = poles[poles.imag > 0]
    grid = [[0, hint], np.geomspace(abs(poles).min() / 100, top, 150), ringing.imag, ringing.imag + ringing.real]
    grid = np.concatenate(grid)
    points = 1j * grid[(grid >= 0) & (grid <= top)]
    return np.exp(points * dt) if dt else points


def loaded_family(variables, ranges, **options):
    with tempfile.TemporaryDirectory() as folder:
        scipy.io.savemat(path := Path(folder, "family.mat"), variables)
        return mor_cli.load(path, param=ranges, **options)


AFFINE = (conduction, transport, mounted_beam, line, scrambled)


def affine_family(random):
    build = AFFINE[random.integers(len(AFFINE))]
    variables, ranges, request = build(random)
    request |= {"order": 2 * int(random.integers(3, 10))} if random.random() < 0.8 else {"max_error": 0.01}
    family = loaded_family(variables, ranges)
    return f"{build.__name__} {family} {request}", _faults(random, family, variables, request)


def _faults(random, family, variables, request):
    result = mor_cli.reduce(family, **request)
    report, small, claimed = result.report, stored(result.model), result.report["family"]["error"]
    if claimed > request.get("max_error", np.inf):
        yield f"the error {claimed:.3g} misses its target"
    if "E_c" in variables and report["claims"]["stable"] != "theorem":
        yield "a circuit's result is not stable by its signs"
    for values in (report["family"]["at"], *fresh_members(family.ranges, _FRESH, random)):
        poles = poles_of(member(small, values))
        if report["stable"] and poles.real.max() >= 0:
            yield f"not stable at {values}"
        points = member_points(poles, request.get("band"), family.dt, report["errors"]["peak_frequency"])
        true, reduced = (response(member(each, values), points) for each in (variables, small))
        found = share_of_peak(true, reduced, request.get("per_output"))
        if report["passive"] and np.linalg.eigvalsh(reduced + reduced.conj().mT).min() < -_ROUNDING * abs(true).max():
            yield f"not passive at {values}"
        if found > _ROOM * claimed + _ROUNDING:
            yield f"the error at {values} is {found:.3g}, above the reported {claimed:.3g}"
        if values is report["family"]["at"] and found < claimed / 2 - _ROUNDING:
            yield f"the worst member has {found:.3g}, and not the reported {claimed:.3g}"
    goal = {name: value for name, value in request.items() if name in ("band", "per_output")}
    half = claimed / 2 - _ROUNDING
    if random.random() < 0.3 and half > 0 and mor_cli.check(family, result.model, max_error=half, **goal):
        yield "check passes half of the error"


def linearizations(random):
    """Linearizations of which some may be unstable. Their straight lines are an affine family within each interval."""
    variables, _, _ = scrambled(random)
    variables.pop("Ts", None)
    size, knots = len(variables["B"]), np.sort(random.uniform(0, 1, random.integers(3, 6)))
    A = variables["A"] if la.eigvals(variables["A"]).real.max() < 0 else la.logm(variables["A"]).real * 100
    growth, coupling = random.choice([-0.5, 0.2]), random.standard_normal((size, 1))
    members = [
        {
            "A": np.block([[A + p * p * variables["A_speed"], p * coupling], [np.zeros((1, size)), growth + p / 5]]),
            "B": np.vstack([variables["B"], [1, p]]),
            "C": np.hstack([variables["C"], [[1], [0.5]]]),
        }
        for p in knots
    ]
    return knots, members


def sweep(random):
    knots, members = linearizations(random)
    size = len(members[0]["A"]) - 1
    order = int(random.integers(12, size))
    return f"{len(knots)} members of {size + 1} states, order {order}", _sweep_faults(random, knots, members, order)


def _sweep_faults(random, knots, members, order):
    family = mor_cli.Family.sweep("p", knots, [mor_cli.StateSpace(**each) for each in members])
    result = mor_cli.reduce(family, order)
    claimed, points = result.report["family"]["error"], 1j * np.append(0, np.geomspace(1e-2, 1e3, 600))
    for value in (*knots, *random.uniform(knots[0], knots[-1], _FRESH)):
        weights = [np.interp(value, knots, hat) for hat in np.eye(len(knots))]
        full = {role: sum(weight * each[role] for weight, each in zip(weights, members)) for role in "ABC"}
        small = {role: getattr(result.model.at(p=value), role) for role in "ABCD"}
        if (found := share_of_peak(response(full, points), response(small, points))) > _ROOM * claimed + _ROUNDING:
            yield f"the error at {value} is {found:.3g}, above the reported {claimed:.3g}"
        own, kept = (poles[poles.real > 0] for poles in (poles_of(full), poles_of(small)))
        if value in knots and (len(own) != len(kept) or not np.allclose(own, kept, 1e-8)):
            yield f"the unstable poles at {value} are {kept}, and not {own}"
        if result.report["stable"] and len(kept):
            yield f"not stable at {value}"


PARAMETRIC = {trial.__name__.replace("_", " "): trial for trial in (affine_family, sweep)}
