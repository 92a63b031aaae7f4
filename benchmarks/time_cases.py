"""Simulations and fits in time, each beside a plain way to do the same with SciPy."""

import json
import time

import numpy as np
import scipy.linalg as la
import scipy.optimize
import scipy.signal

import mor_cli
from benchmarks.processes import Run, median, run_command
from mor_cli.models.samples import generate


def _simulated(bench, path, times, values):
    """The whole process, and the outputs that it wrote."""
    signal, table = bench.folder / "signal.csv", bench.folder / "outputs.csv"
    heading = ",".join(["time", *(f"u{k + 1}" for k in range(values.shape[1]))])
    np.savetxt(signal, np.column_stack([times, values]), "%.15g", ",", header=heading, comments="")
    run = median([run_command(["simulate", path, "--signal", signal, "-o", table]) for _ in range(bench.repeats)])
    rows = np.loadtxt(table, delimiter=",", skiprows=1, ndmin=2)
    # The table has a further row at each peak between the signal's.
    return run, np.column_stack([np.interp(times, rows[:, 0], column) for column in rows[:, 1:].T])


def _gap(found, true):
    return float((np.abs(found - true).max(axis=0) / np.abs(true).max(axis=0)).max())


def _timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def simulate_small(bench):
    model, count = generate("building"), 10**4 if bench.quick else 10**6
    times, values = np.arange(count) / 100, np.random.default_rng(0).standard_normal((count, 1))
    run, outputs = _simulated(bench, bench.saved(model), times, values)
    A = la.solve(np.eye(model.order) if model.E is None else model.E, np.hstack([model.A, model.B]))
    peer, (_, true, _) = _timed(lambda: scipy.signal.lsim((A[:, :-1], A[:, -1:], model.C, model.D), values, times))
    call, _ = _timed(lambda: mor_cli.simulate(model, signal=(times, values)))
    run.error = _gap(outputs, true[:, None])
    findings = ["target 3 s", f"the function takes {call:.2f} s, {peer / call:.0f}× faster than lsim (target 10×)"]
    yield f"{model.order} states, {count:,} samples", {"mor": run, "lsim": Run(peer, 0, 0)}, findings


def simulate_rail(bench):
    """The peer finds all modes, and steps each exactly."""
    if bench.quick or not (path := bench.collected("rail5177.mat")):
        return
    model, random = mor_cli.load(path), np.random.default_rng(0)
    modal, (poles, shapes) = _timed(lambda: la.eigh(model.A.toarray(), model.E.toarray()))
    B, C, values = shapes.T @ model.B, model.C @ shapes, 1 + random.standard_normal((10_000, model.inputs))
    for spacing, times in (("even", np.linspace(0, 4500, 10_000)), ("uneven", np.sort(4500 * random.random(10_000)))):
        run, outputs = _simulated(bench, path, times, values)
        state, true = np.zeros(len(poles)), [np.zeros(len(C))]
        for width, start, end in zip(np.diff(times), values, values[1:]):
            first = np.expm1(z := poles * width) / z
            second = np.where(abs(z) < 1e-5, 0.5, (first - 1) / z)
            state = np.exp(z) * state + width * (first * (B @ start) + second * (B @ (end - start)))
            true.append(C @ state)
        run.error = _gap(outputs, np.array(true))
        yield (
            f"rail5177, 10,000 {spacing} samples of noise",
            {"mor": run, "its modes": Run(modal, 0, 0)},
            ["target 10 s"],
        )


def _least_squares(times, curve, terms):
    """The largest relative error of the best of several fits with positive terms."""

    def residual(logarithms):
        columns = -np.expm1(-times[:, None] / np.exp(logarithms.clip(-50, 50))) / curve[:, None]
        return columns @ scipy.optimize.nnls(columns, np.ones(len(curve)))[0] - 1

    ends = np.log(times[[0, -1]])
    starts = np.sort(np.random.default_rng(0).uniform(*ends, (8, terms)))
    return abs(min((scipy.optimize.least_squares(residual, x) for x in starts), key=lambda fit: fit.cost).fun).max()


def thermal_fits(bench):
    for path in sorted(folder.glob("zth_*.csv")) if (folder := bench.collected("transients")) else ():
        run, data = bench.mor(path, "--order", 4), mor_cli.load(path)
        run.error = json.loads((bench.folder / "mor.json").read_text())["objective"]["error"]
        seconds, error = _timed(lambda data=data: _least_squares(data.times, data.values.ravel(), 4))
        yield f"{path.stem}, 4 terms", {"mor": run, "least squares": Run(seconds, 0, 0, error=error)}, ["target 2 s"]


CASES = (simulate_small, simulate_rail, thermal_fits)
