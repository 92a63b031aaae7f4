"""Trials in time. Each returns its request, and a generator of what `mor` got wrong."""

import numpy as np
import scipy.linalg as la
from mpmath import mp
from scipy import sparse

import mor_cli
from tests.trials.campaign import routes
from tests.trials.campaign.families import FAMILIES
from tests.trials.campaign.judge import _exact, _product, _solve

_SIMULATED = {name: family for name, family in FAMILIES.items() if name != "periodic"}
_SPARSE = (
    routes.sparse_diffusion,
    routes.sparse_flow,
    routes.held_structure,
    routes.free_body,
    routes.singular_mass,
    routes.coupled_fields,
    routes.passive_circuit,
)
_STEPS = 60
# The true response of a continuous model is also taken at so many places in each step.
_PLACES = 5


def true_response(model, step, inputs):
    """At even times from rest, in 300 digits.

    E becomes E − εA, which turns the algebraic equations into very fast stable ones. A discrete model is causal.
    """
    A, B, C, D, E = (
        _exact((each.toarray() if sparse.issparse(each) else each).astype(object))
        for each in (model.A, model.B, model.C, model.D, np.eye(model.order) if model.E is None else model.E)
    )
    order, width = B.shape
    A, B = np.hsplit(
        _solve(E - (0 if model.dt or model.E is None else mp.mpf(step) / 1e20) * A, np.hstack([A, B])), [order]
    )
    chain = _exact(np.eye(order + 2 * width, k=width).astype(object))
    chain[:order] = np.hstack([A, B, 0 * B]) * (1 if model.dt else mp.mpf(step))
    transition = (chain if model.dt else _exponential(chain))[:order]
    state, outputs, inputs = np.zeros((order, 1), object), [], _exact(inputs.astype(object))[:, :, None]
    for now, later in zip(inputs, [*inputs[1:], inputs[-1]]):
        outputs.append(_product(C, state) + _product(D, now))
        state = _product(transition, np.vstack([state, now, later - now]))
    return np.array(outputs)[:, :, 0].astype(complex)


def _exponential(matrix):
    squarings = max(0, int(mp.log(sum(map(abs, matrix.ravel())), 2))) + 16
    small, unit = matrix / mp.mpf(2) ** squarings, np.eye(len(matrix), dtype=int).astype(object)
    total = unit
    for power in range(12, 0, -1):
        total = unit + _product(small, total) / power
    for _ in range(squarings):
        total = _product(total, total)
    return total


def _signal(random, model):
    """Even samples, and the rows at which they have corners. Its span suits one of the model's poles."""
    A, E = (each.toarray() if sparse.issparse(each) else each for each in (model.A, model.E))
    poles = la.eigvals(A, E)
    poles = poles[np.isfinite(poles)]
    poles = poles[np.abs(poles) <= 1e9 * np.median(np.abs(poles))]  # the others are infinite ones, rounded
    speeds = np.abs(poles)[np.abs(poles) > 1e-5 * np.median(np.abs(poles))]
    span = min(
        10 ** random.uniform(0, 1.5) / random.choice(speeds if speeds.size else [1.0]),
        8 / max(poles.real.max(), 1e-300),
    )
    rows = np.arange(_STEPS + 1)
    if not model.dt and random.random() < 0.6:
        rows = np.unique(np.append(random.integers(1, _STEPS, 25), [0, _STEPS]))
    corners = random.standard_normal((len(rows), model.inputs)) + random.integers(2)
    corners[0] *= model.E is None or np.linalg.matrix_rank(E) == model.order
    inputs = np.column_stack([np.interp(np.arange(_STEPS + 1), rows, column) for column in corners.T])
    return abs(model.dt) or span / _STEPS, rows, inputs


def simulation(random):
    """A hard small model, or one that is forced through the implicit method, and its reduction, under a random load."""
    if is_sparse := random.random() < 0.4:
        model, request, _ = _SPARSE[random.integers(len(_SPARSE))](random)
        name = "sparse"
    else:
        name = str(random.choice(list(_SIMULATED)))
        model, request = _SIMULATED[name](random), {"rtol": 10 ** random.uniform(-4, -1)}
    step, rows, inputs = _signal(random, model)
    signal, solver = (step * rows, inputs[rows]), "sparse" if is_sparse else "auto"

    def faults():
        small = mor_cli.reduce(model, **request).model
        result = mor_cli.simulate(model, small, signal=signal, solver=solver)
        first = int(not inputs[0].any())  # an improper model has no value at the first corner
        places = 1 if model.dt else _PLACES
        fine = np.arange(places * _STEPS + 1) / places
        lines = np.column_stack([np.interp(fine, np.arange(_STEPS + 1), column) for column in inputs.T])
        full, reduced = (true_response(each, step / places, lines)[first:] for each in (model, small))
        own_rows = np.abs(result.times[:, None] - signal[0]).argmin(axis=0)  # the others lie at peaks
        sizes = np.abs(full).max(axis=0)
        peaks = np.maximum(sizes, np.abs(result.report["signal"]["peaks"]))
        allowed = max(1e-5, 2 * (result.report["signal"]["accuracy"] or 0))
        for whose, found, true in (("full", result.outputs, full), ("reduced", result.reduced_outputs, reduced)):
            gaps = np.abs(found[own_rows[first:]] - true[places * rows[first:] - first]).max(axis=0)
            if np.any(gaps > allowed * np.maximum(peaks, np.abs(true).max(axis=0)) + 1e-12 * peaks.max()):
                yield f"the {whose} model's outputs are off by {np.max(gaps / peaks):.2g} of their size"
            highest = np.abs(true).max(axis=0)
            if np.any(np.abs(found).max(axis=0) < 0.99 * highest - allowed * peaks - 1e-12 * peaks.max()):
                yield f"the table misses a peak of the {whose} model"
        error = result.report["signal"]["error"]
        true_error = np.max(np.abs(full - reduced).max(axis=0) / np.maximum(peaks, 1e-12 * peaks.max()))
        if error is not None and true_error > 1.011 * error + 2 * allowed:
            yield f"the signal error is {true_error:.4g}, and not {error:.4g}"
        if error and error > 1e-4:
            for factor in (0.9, 1.1):
                checked = mor_cli.check(model, small, signal=signal, max_signal_error=factor * error, solver=solver)
                if checked.passed != (factor > 1):
                    yield f"check gives {checked.passed} at {factor} times the signal error"

    return {"model": name, "solver": solver}, faults()


def response_of(model, times, is_impulse=False):
    """Of a model with distinct poles, indexed [time, output, input]."""
    poles, vectors = np.linalg.eig(model.A)
    waves = np.exp(times[:, None] * poles) if is_impulse else np.expm1(times[:, None] * poles) / poles
    response = np.einsum("ik,tk,kj->tij", model.C @ vectors, waves, np.linalg.solve(vectors, model.B)).real
    return response if is_impulse else response + model.D


def ringing_model(random, outputs, inputs):
    """One or two pairs and up to two real poles, all well apart and of like weight in a step response."""
    kinds = [2] * random.integers(1, 3) + [1] * random.integers(0, 3)
    speeds = random.permutation(np.cumprod(random.uniform(2.2, 3.5, len(kinds))))
    ratios = 10 ** random.uniform(-1.3, -0.3, len(kinds))
    blocks = [
        speed * np.array([[-ratio, 1], [-1, -ratio]] if size == 2 else [[-1.0]])
        for size, speed, ratio in zip(kinds, speeds, ratios)
    ]
    B, C = (random.standard_normal((sum(kinds), count)) for count in (inputs, outputs))
    B, C = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in (B, C))
    unit = 10 ** random.uniform(-6, 6)
    return mor_cli.StateSpace(unit * la.block_diag(*blocks), unit * np.repeat(speeds, kinds)[:, None] * B, C.T)


def noisy_record(random):
    """Steps or impulses at uneven times, with or without an offset; their model, its response, and the noise's rms."""
    outputs, inputs = [(1, 1), (2, 2), (2, 2), (3, 1), (1, 2)][random.integers(5)]
    truth, kind = ringing_model(random, outputs, inputs), "impulse" if random.random() < 0.2 else "step"
    poles, count = np.linalg.eigvals(truth.A), int(random.integers(500, 1200))
    end = 5 / np.abs(poles.real).min()
    times = np.sort(end * random.random(count) ** random.choice([2, 3]))
    times[0] *= random.integers(2)
    sizes = 10 ** random.uniform(-2, 2) * random.uniform(0.5, 2, inputs) * random.choice([-1, 1], inputs)
    clean = response_of(truth, times, kind == "impulse") * sizes
    noise = 10 ** random.uniform(-4, -2.3) * np.abs(clean).max()
    offset = random.integers(2) * random.uniform(3, 300, (outputs, 1)) * np.abs(clean).max()
    values = clean + offset + noise * random.standard_normal(clean.shape)
    # One step alone cannot tell an offset of its own size from a jump.
    is_in_doubt = kind == "step" and inputs == 1 and 0 < offset.min() < 11 * np.abs(clean).max()
    data = mor_cli.TimeResponse(times, values, kind=kind, step_size=sizes, offset="start" if is_in_doubt else None)
    return data, truth, clean, noise


def step_record(random):
    """The true model must come back."""
    data, truth, clean, noise = noisy_record(random)
    times, kind, sizes = data.times, data.kind, data.step_size
    request = {"order": truth.order + int(random.integers(0, 5))}

    def faults():
        result = mor_cli.reduce(data, **request)
        report, found = result.report, response_of(result.model, times, kind == "impulse") * sizes
        yield from _of_report(report, data.values - np.array(report["data"]["offset"]) - found, result.model)
        if result.model.order != truth.order:
            yield f"the order is {result.model.order}, and not {truth.order}"
        if (gap := np.sqrt(np.mean((found - clean) ** 2))) > noise:
            yield f"the true response is missed by {gap / noise:.2g} times the noise"
        if report["data"]["noise"] and abs(report["data"]["noise"] / noise - 1) > 0.15:
            yield f"the noise is {noise:.3g}, and not {report['data']['noise']:.3g}"
        yield from _of_check(data, result.model, report["errors"]["hinf"])

    return request | {"kind": kind, "true order": truth.order}, faults()


def foster_curve(random):
    """A thermal impedance over up to eight decades, as a graph or a simulation gives it, and its terms."""
    terms, unit = int(random.integers(2, 9)), 10 ** random.uniform(-6, -2)
    constants = unit * np.cumprod(10 ** random.uniform(0.3, 1.1, terms))
    resistances = 10 ** random.uniform(-2, 1) * (constants / constants[-1]) ** 0.4 * random.uniform(0.3, 1, terms)
    times = np.geomspace(unit, constants[-1] * random.choice([0.5, 10]), random.choice([30, 80, 400]))
    curve = -np.expm1(-times[:, None] / constants) @ resistances
    curve = curve * (1 + random.choice([0, 1e-3, 1e-2]) * random.standard_normal(len(times)))
    return mor_cli.TimeResponse(times, curve, kind="thermal"), constants, resistances


def thermal_curve(random):
    data, constants, resistances = foster_curve(random)
    times, curve, request = data.times, data.values.ravel(), {"order": int(random.integers(2, 10))}

    def faults():
        try:
            result = mor_cli.reduce(data, **request)
        except mor_cli.ReductionError as refusal:
            if times[-1] < constants[-1]:
                raise
            yield f"a curve that has settled is refused: {refusal}"
            return
        model, report, found = result.model, result.report, response_of(result.model, times)
        yield from _of_report(report, data.values - found, model)
        poles, vectors = np.linalg.eig(model.A)
        if (
            np.iscomplexobj(poles)
            or np.any(model.C @ vectors * np.linalg.solve(vectors, model.B).T <= 0)
            or model.D.any()
        ):
            yield "a term is not positive"
        if not np.isclose(
            true := np.abs(found.ravel() / curve - 1).max(), error := report["objective"]["error"], 1e-5, 1e-12
        ):
            is_floored = any("count as that much" in note for note in report["notes"])
            if not is_floored:
                yield f"the relative error is {true:.6g}, and not {error:.6g}"
        steady = (model.C @ np.linalg.solve(-model.A, model.B)).item()
        if abs(steady / resistances.sum() - 1) > 0.1 + error:
            yield f"the thermal resistance is {resistances.sum():.4g}, and not {steady:.4g}"
        yield from _of_check(data, model, error)

    return request, faults()


def _of_report(report, residual, model):
    size = 1e-12 * report["errors"]["hinf"] / report["errors"]["relative"]
    for key, true in (("hinf", np.abs(residual).max()), ("rms", np.sqrt(np.mean(residual**2)))):
        if not np.isclose(report["errors"][key], true, 1e-5, 1e3 * size):
            yield f"the {key} error is {true:.6g}, and not {report['errors'][key]:.6g}"
    if not (report["stable"] and np.linalg.eigvals(model.A).real.max() < 0):
        yield "the fit is not stable"


def _of_check(data, model, error):
    limit = 1.05 * error + 1e-10
    if not mor_cli.check(data, model, max_error=limit).passed:
        yield "check fails the fit"
    spoiled = mor_cli.StateSpace(model.A, model.B, 3 * model.C, model.D)
    if error < 0.5 and mor_cli.check(data, spoiled, max_error=limit).passed:
        yield "check passes a spoiled fit"


IN_TIME = {trial.__name__.replace("_", " "): trial for trial in (simulation, step_record, thermal_curve)}
