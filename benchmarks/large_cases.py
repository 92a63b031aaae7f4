"""The benchmarks on meshes and networks: whole process and verified, each beside its baseline."""

import json
import os
import sys
from pathlib import Path

import scipy.io

from benchmarks import meshes
from benchmarks.processes import median, run_mor, run_peer, timed

HARD = Path(__file__).parents[1] / "tests" / "inputs" / "hard"


def _saved(bench, matrices, name="model.mat"):
    scipy.io.savemat(bench.folder / name, matrices)
    return bench.folder / name


def _mor(bench, path, *options, fast=False, once=False):
    runs = [run_mor(path, bench.folder / "mor.mat", *options, fast=fast) for _ in range(1 if once else bench.repeats)]
    run = median(runs)
    run.error = json.loads((bench.folder / "mor.json").read_text())["errors"]["hinf"]
    return run


def _ratio(run, baseline, what, target):
    return f"{run.seconds / baseline.seconds:.2f}× {what} (target {target}×)"


def bar(bench):
    cells = (40, 4, 2) if bench.quick else (80, 9, 4)
    path = _saved(bench, meshes.bar(cells))
    runs = {"mor": _mor(bench, path, "--order", 30), "eigsh": run_peer("eigsh", path, 100, bench.folder / "peer.mat")}
    yield f"bar, {cells} cells", runs, [_ratio(*runs.values(), "eigsh for 100 modes", 0.8)]
    for method in ("modal", "craig-bampton"):
        other = _mor(bench, path, "--order", 60, "--method", method, "--second-order", "--band", "0:5kHz")
        yield f"the same, {method}", {"mor": other}, [_ratio(other, runs["eigsh"], "eigsh", 1)]
    free = _mor(bench, _saved(bench, meshes.bar(cells, clamped=False)), "--order", 42)
    yield "the same, free", {"mor": free}, [_ratio(free, runs["eigsh"], "eigsh", 1.6)]
    path = _saved(bench, meshes.bar((20, 12, 1) if bench.quick else (62, 31, 1)))
    runs = {"mor": _mor(bench, path, "--order", 30), "eigsh": run_peer("eigsh", path, 100, bench.folder / "peer.mat")}
    yield "plate, one cell thick", runs, [_ratio(*runs.values(), "eigsh for 100 modes", 0.8)]


def large_bar(bench):
    if not bench.quick:
        path = _saved(bench, meshes.bar((176, 18, 9)))
        runs = {"mor": _mor(bench, path, "--order", 30, once=True)}
        runs["eigsh"] = run_peer("eigsh", path, 100, bench.folder / "peer.mat", 3 * runs["mor"].seconds)
        yield "bar, (176, 18, 9) cells", runs, [_ratio(*runs.values(), "eigsh for 100 modes", 1)]


def block(bench):
    cells = 16 if bench.quick else 34
    path = _saved(bench, meshes.heated_block(cells))
    runs = {"mor": _mor(bench, path, "--order", 12), "splu": run_peer("splu", path, 0, bench.folder / "peer.mat")}
    yield f"block, {(cells + 1) ** 3:,} nodes", runs, [_ratio(*runs.values(), "one default splu", 0.4)]
    fast = _mor(bench, path, "--order", 12, fast=True)
    yield "the same, with fast", {"mor": fast}, [_ratio(fast, runs["splu"], "one default splu", 0.3)]
    insulated = _mor(bench, _saved(bench, meshes.heated_block(cells, cooled=False)), "--order", 12)
    yield "the same, insulated", {"mor": insulated}, [_ratio(insulated, runs["mor"], "the cooled block", 2)]


def large_block(bench):
    if not bench.quick:
        run = _mor(bench, _saved(bench, meshes.heated_block(62)), "--order", 12, fast=True, once=True)
        yield "block, 250,047 nodes, with fast", {"mor": run}, [f"{run.megabytes / 1024:.1f} GB (target 8 GB)"]


def unstable(bench):
    for path, order, shift in (
        (bench.collected("bips98_606.mat"), 60, 0.08),
        (HARD / "reaction_diffusion.mat", 15, 100),
    ):
        if path:
            stored = {name: value for name, value in scipy.io.loadmat(path).items() if name in "ABCEbc"}
            runs = {"mor": _mor(bench, path, "--order", order)}
            runs["shifted"] = _mor(bench, _saved(bench, meshes.shifted(stored, shift)), "--order", order)
            yield path.stem, runs, [_ratio(*runs.values(), "the model shifted to be stable", 3)]


def slow_decay(bench):
    """MOR_BASELINE is a checkout of the version to compare with."""
    for name in () if bench.quick else ("hundred_ports", "rlc_line"):
        path = HARD / f"{name}.mat"
        runs, findings = {"mor": _mor(bench, path, "--rtol", 1e-3, once=True)}, []
        if baseline := os.environ.get("MOR_BASELINE"):
            command = [
                sys.executable,
                "-P",
                "-m",
                "mor_cli",
                "reduce",
                path,
                "--rtol",
                1e-3,
                "-o",
                bench.folder / "old.mat",
            ]
            runs["baseline"] = timed(command, environment={"PYTHONPATH": baseline})
            findings = [_ratio(*runs.values(), "the baseline", 0.5)]
        yield name, runs, findings


CASES = (bar, large_bar, block, large_block, unstable, slow_decay)
