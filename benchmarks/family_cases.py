"""Families, each held to fresh members that SciPy solves."""

import json
import time

import numpy as np
import scipy.io

from benchmarks.processes import Run
from tests.trials.family_models import cantilever, flow, fresh_members, member, response, share_of_peak

_FRESH = 8


def _variables(path):
    found = {key: value for key, value in scipy.io.loadmat(path).items() if key[0] != "_"}
    return found | {role: found[role].toarray() for role in "BC" if hasattr(found.get(role), "toarray")}


def _row(bench, label, path, ranges, frequencies, options, target):
    """Beside it stands the time that the fresh members take, by one sparse solve at each frequency."""
    params = [word for name, (low, high) in ranges.items() for word in ("--param", f"{name}={low}:{high}")]
    run, start = bench.mor(path, *params, *options), time.perf_counter()
    report = json.loads((bench.folder / "mor.json").read_text())
    both = _variables(path), _variables(report["output"]["path"])
    run.error = max(
        share_of_peak(*(response(member(each, values), 1j * frequencies) for each in both))
        for values in fresh_members(ranges, _FRESH, np.random.default_rng(0))
    )
    found = report["family"]
    findings = [f"reports {found['error']:.2e} on {found['members_tested']} members", found["stability"], target]
    return label, {"mor": run, "fresh members": Run(time.perf_counter() - start, 0, 0)}, findings


def families(bench):
    scipy.io.savemat(path := bench.folder / "beam.mat", cantilever(100))
    options, grid = ["--order", 32, "--band", "0:3kHz"], np.linspace(0, 6000 * np.pi, 300)
    yield _row(bench, "cantilever, order 32", path, {"mount": (1e3, 1e8)}, grid, options, "target 1e-4")
    scipy.io.savemat(path := bench.folder / "flow.mat", flow(900 if bench.quick else 30_000))
    grid = np.geomspace(0.01, 100, 7)
    yield _row(bench, "flow, order 30", path, {"speed": (0, 2)}, grid, ["--order", 30], "target 3e-3, 60 s")
    if bench.quick or not (folder := bench.collected("families")):
        return
    for top, order, target in ((1e4, 20, "1.1e-3, 20 s"), (1e4, 30, "2.3e-4, 20 s"), (1e9, 40, "1.6e-3")):
        ranges, label = dict.fromkeys(("top", "bottom", "side"), (1, top)), f"thruster to {top:g}, order {order}"
        grid = np.geomspace(1e-3, 1e3, 7)
        yield _row(bench, label, folder / "thruster.mat", ranges, grid, ["--order", order], f"target {target}")
    run = bench.mor(folder / "turbine", "--sweep", "wind=12,14,16,18,20", "--order", 40)
    members = json.loads((bench.folder / "mor.json").read_text())["family"]["members"]
    findings = [f"{each['value']:g}: {each['error']:.1e}, left out {each['left_out'] or 0:.2g}" for each in members]
    yield "turbine, order 40", {"mor": run}, findings


CASES = (families,)
