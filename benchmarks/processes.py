"""Timing whole processes, and judging their results by direct solves."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.io
import scipy.linalg as la
from scipy import sparse
from scipy.sparse.linalg import splu

# A child's peak memory starts from that of the process it was forked from, so a small process launches it.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
try:
    code = subprocess.run(sys.argv[2:], timeout=float(sys.argv[1]), stdout=subprocess.DEVNULL).returncode
except subprocess.TimeoutExpired:
    code = None
print(code, time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass
class Run:
    """`solver_seconds` leaves out start-up and files. The exit code of a run that was stopped is None."""

    seconds: float
    megabytes: float
    code: int | None
    solver_seconds: float | None = None
    error: float | None = None

    @property
    def finished(self):
        return self.code is not None

    def against(self, baseline, what, target):
        return f"{self.seconds / baseline.seconds:.2f}× {what} (target {target}×)"

    def __str__(self):
        seconds = f"{self.seconds:.{2 if self.seconds < 10 else 0}f} s"
        if self.code:
            return f"exit {self.code} after {seconds}"
        return f"{seconds}, {self.megabytes:,.0f} MB" if self.finished else f"over {seconds}"


def timed(command, limit=3600.0, environment=None, may_fail=False):
    launcher = [sys.executable, "-S", "-c", _LAUNCHER, str(limit), *map(str, command)]
    process = subprocess.run(launcher, capture_output=True, text=True, check=True, env=os.environ | (environment or {}))
    code, seconds, peak = process.stdout.split()
    if code not in ("0", "None") and not may_fail:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{process.stderr}")
    megabytes = int(peak) / (2**20 if sys.platform == "darwin" else 2**10)
    return Run(float(seconds), megabytes, None if code == "None" else int(code))


def run_command(arguments, limit=3600.0, checkout=None):
    """Any command of mor in its default install, from this checkout or another. It may fail."""
    environment = {"PYTHONPATH": str(checkout or Path(__file__).parents[1])}
    return timed([sys.executable, "-P", "-m", "mor_cli", *arguments], limit, environment, may_fail=True)


def median(runs):
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def run_mor(model, result, *options):
    report = result.with_suffix(".json")
    run = timed(
        [sys.executable, "-m", "mor_cli", "reduce", model, "-o", result, "--report", report, *options],
    )
    timings = json.loads(report.read_text())["timings"]
    run.solver_seconds = sum(timings.values()) - timings["load"]
    return run


def run_peer(name, model, order, result, limit=3600.0):
    run = timed([sys.executable, Path(__file__).with_name("peer.py"), name, model, order, result], limit)
    run.solver_seconds = scipy.io.loadmat(result)["seconds"].item() if run.finished else run.seconds
    return run


def sampled_errors(model, reduced_models, frequencies):
    """The largest error of each reduced model at these frequencies."""
    points = 1j * frequencies
    exact = [_transfer(model, point) for point in points]
    return [
        max(la.norm(value - _transfer(reduced, point), 2) for point, value in zip(points, exact))
        for reduced in reduced_models
    ]


def _transfer(model, point):
    point = point or 0.0
    if sparse.issparse(model.A):
        E = sparse.eye_array(model.order) if model.E is None else model.E
        return model.C @ splu(sparse.csc_array(point * E - model.A)).solve(model.B) + model.D
    E = np.eye(model.order) if model.E is None else model.E
    return model.C @ np.linalg.solve(point * E - model.A, model.B) + model.D
