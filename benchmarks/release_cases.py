"""This version beside earlier ones. MOR_BASELINE is a checkout of the last release, and MOR_FIRST_RELEASE of 0.1.0."""

import json
import os
import sys
from pathlib import Path

import numpy as np

from benchmarks import models
from benchmarks.processes import median, run_command, run_mor
from mor_cli import StateSpace

HARD = Path(__file__).parents[1] / "tests" / "inputs" / "hard"
# A run is stopped after so many seconds.
_PATIENCE = 120
# Timings scatter by less than this factor. A run that seems slower is repeated before it is listed.
_SLOWER = 1.3
# What a file does not say itself, or a request that suits it better than the usual one.
_REQUESTS = {
    "heat-disc.mat": ("--dt", 1, "--rtol", 1e-3),
    "inlet.mat": ("--var", "A=-A", "--order", 30),
    "MNA_5.mat": ("--order", 100),
    "bridge.tar.gz": ("--force-at", "1002:UX", "--rayleigh", "0.05,0.001", "--order", 20),
    "shaft.mat": ("--var", "damping=C", "--force-at", 20, "--order", 20),
    "g600.mat": ("--var", "D=0", "--order", 20),
    "g6000.mat": ("--var", "D=0", "--order", 20),
}


def _pair(bench, baseline, path, options, repeats=1, patience=_PATIENCE):
    arguments = ["reduce", path, *options, "-o", bench.folder / "small.mat"]
    rounds = [[_with_error(arguments, patience, each) for each in (None, baseline)] for _ in range(repeats)]
    return dict(zip(("mor", "baseline"), map(median, zip(*rounds))))


def _with_error(arguments, patience, checkout):
    path = arguments[-1].with_suffix(".json")
    run = run_command([*arguments, "--report", path], patience, checkout)
    if run.code == 0:
        report = json.loads(path.read_text())
        run.error = (report.get("objective") or {}).get("error", report["errors"]["hinf"])
    return run


def beside_last_release(bench, label, path, options, target):
    """One row. Without a baseline, it has only this version's run."""
    if not (baseline := _checkout("MOR_BASELINE")):
        return label, {"mor": run_mor(path, bench.folder / "small.mat", *options)}, []
    runs = _pair(bench, baseline, path, options, patience=10 * _PATIENCE)
    return label, runs, [runs["mor"].against(runs["baseline"], "the baseline", target)]


def _regression(new, old):
    if old.code == 0 and new.code:
        return ["NEWLY REFUSED"]
    return ["SLOWER"] if old.code == 0 and new.seconds > _SLOWER * old.seconds else []


def _checkout(variable):
    if not (folder := os.environ.get(variable)):
        print(f"skipped: {variable} does not name a checkout", file=sys.stderr)
    return folder


def last_release(bench):
    """Every model of the collection. What is newly refused or slower is marked in capitals."""
    if bench.quick or not (baseline := _checkout("MOR_BASELINE")) or not bench.collected("."):
        return
    paths = [path.parent if path.suffix == ".csv" else path for path in bench.collection.rglob("*.*")]
    for path in sorted(set(paths)):
        options = _REQUESTS.get(path.name, ("--rtol", 1e-3))
        runs = _pair(bench, baseline, path, options)
        if _regression(*runs.values()) and runs["mor"].seconds < _PATIENCE / 10:
            runs = _pair(bench, baseline, path, options, 3)
        yield f"{path.name} {' '.join(map(str, options))}", runs, _regression(*runs.values())


def slow_decay(bench):
    for variable, path, options, target in (
        ("MOR_BASELINE", HARD / "hundred_ports.mat", ("--rtol", 1e-3), 0.5),
        ("MOR_BASELINE", HARD / "rlc_line.mat", ("--rtol", 1e-3), 0.5),
        ("MOR_FIRST_RELEASE", bench.collected("MNA_4.mat"), ("--tol", 0.1), 1),
    ):
        if not bench.quick and path and (baseline := _checkout(variable)):
            runs = _pair(bench, baseline, path, options)
            yield path.stem, runs, [runs["mor"].against(runs["baseline"], "the baseline", target)]


def large_fits(bench):
    """Passive fits of about 400 states beside the last release, and a search for the order."""
    if bench.quick or not (baseline := _checkout("MOR_BASELINE")) or not (folder := bench.collected("responses")):
        return
    requests = [(folder / "sparq_demo_16.s4p", 396)]
    requests += [(bench.saved(models.lossy_lines(ports), f"lines{ports}.npz"), 396) for ports in (6, 12)]
    for path, order in requests:
        runs = _pair(bench, baseline, path, ("--order", order, "--passive"))
        yield f"{path.stem}, order {order}", runs, [runs["mor"].against(runs["baseline"], "the baseline", 0.5)]
    for error in (1e-2, 5e-3, 4e-3):
        run = bench.mor(folder / "powersi_package.s8p", "--max-error", error)
        yield f"powersi, --max-error {error}", {"mor": run}, ["target 15 s"]


def long_inputs(bench):
    """A signal of a million rows, and a netlist of a million elements."""
    if not (baseline := _checkout("MOR_BASELINE")):
        return
    count, signal, netlist = 10**4 if bench.quick else 10**6, bench.folder / "signal.csv", bench.folder / "line.cir"
    times = np.arange(count) / 1000
    np.savetxt(signal, np.column_stack([times, np.sin(times)]), "%.8g", ",", header="time,u", comments="")
    cells = (f"R{k} n{k} n{k + 1} {1 + k % 7}\nC{k} n{k + 1} 0 {1 + k % 5}p\n" for k in range(count // 2))
    netlist.write_text(f"* line\n.subckt line n0\n{''.join(cells)}.ends\n")
    lag = bench.saved(StateSpace(-1, 1, 1), "lag.npz")
    for task, arguments in (
        (f"a signal of {count:,} rows", ["simulate", lag, "--signal", signal, "-o", bench.folder / "out.csv"]),
        (f"a netlist of {count:,} elements", ["info", netlist, "--no-analysis"]),
    ):
        rounds = [[run_command(arguments, _PATIENCE, checkout) for checkout in (None, baseline)] for _ in range(5)]
        runs = dict(zip(("mor", "baseline"), map(median, zip(*rounds))))
        yield task, runs, [runs["mor"].against(runs["baseline"], "the baseline", 1)]


CASES = (large_fits, last_release, long_inputs, slow_decay)
