"""Models from many fields, each beside a sweep of 50 direct solves."""

import json
import os
import runpy

import numpy as np
import scipy.io

import mor_cli
from benchmarks.processes import median, run_mor, run_peer, sampled_errors
from tests.trials.fields import FAMILIES


def fields(bench):
    """MOR_BENCHMARK_FAMILIES may name a Python file with more FAMILIES, and MOR_BENCHMARK_SEED another seed."""
    more = os.environ.get("MOR_BENCHMARK_FAMILIES")
    families = FAMILIES | (runpy.run_path(more)["FAMILIES"] if more else {})
    for name, build in list(families.items())[: 1 if bench.quick else None]:
        matrices, options = build(np.random.default_rng(int(os.environ.get("MOR_BENCHMARK_SEED", 2))))
        path, result = bench.folder / "model.mat", bench.folder / "mor.mat"
        scipy.io.savemat(path, matrices)
        run = median([run_mor(path, result, *options) for _ in range(bench.repeats)])
        report = json.loads(result.with_suffix(".json").read_text())
        goal = report.get("objective") or report["errors"]
        error, peak = goal.get("error", goal.get("hinf")), goal["peak_frequency"]
        findings = [_against_solves(bench, path, run)]
        model, band = mor_cli.load(path), report["provenance"]["options"].get("band")
        if peak and not model.dt:
            # Right beside an integrator, a plain solve has no correct digit of the error. The error is flat there.
            peak = (
                max(peak, *(1e4 * high for low, high in report["errors"]["excluded_bands"] if not low), 0)
                if not band
                else peak
            )
            (run.error,) = sampled_errors(model, [mor_cli.load(result)], np.array([peak]))
            findings.append(f"reported {error:.3e}")
        gain = _band_gain(mor_cli.load(result), band) if band else error / report["errors"]["relative"]
        yield (
            f"{name}, {model.order:,} states",
            {"mor": run},
            [*findings, f"{100 * error / gain:.2g} % of the peak (target 2 %)"],
        )


def _against_solves(bench, path, run):
    seconds = run_peer("sweep", path, 50, bench.folder / "peer.mat").solver_seconds
    return f"{run.seconds / seconds:.2f}× the solves' {seconds:.1f} s (target 1×, or 3 s)"


def piston(bench):
    if path := bench.collected("structures/piston.mat"):
        run = bench.mor(path, "--order", 80, "--band", "1:3000")
        run.error = json.loads((bench.folder / "mor.json").read_text())["objective"]["error"]
        yield "piston, order 80, up to 3000 rad/s", {"mor": run}, [_against_solves(bench, path, run)]


def _band_gain(reduced, band):
    nothing = mor_cli.StateSpace(-1.0, np.zeros((1, reduced.inputs)), np.zeros((reduced.outputs, 1)))
    return sampled_errors(reduced, [nothing], np.linspace(*band, 401)[1:])[0]


CASES = (fields, piston)
