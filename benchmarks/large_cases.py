"""The benchmarks on meshes and networks: whole process and verified, each beside its baseline."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import scipy.io
from scipy import sparse

from benchmarks import meshes
from benchmarks.processes import median, run_command, run_mor, run_peer
from benchmarks.release_cases import beside_last_release

INPUTS = Path(__file__).parents[1] / "tests" / "inputs"


def _saved(bench, matrices, name="model.mat"):
    scipy.io.savemat(bench.folder / name, matrices)
    return bench.folder / name


def _mor(bench, path, *options, once=False):
    runs = [run_mor(path, bench.folder / "mor.mat", *options) for _ in range(1 if once else bench.repeats)]
    run = median(runs)
    run.error = (_report(bench).get("objective") or {}).get("error", _report(bench)["errors"]["hinf"])
    return run


def _report(bench):
    return json.loads((bench.folder / "mor.json").read_text())


def _ratio(runs, what, target):
    ours, baseline = runs.values()
    return ours.against(baseline, what, target)


def bar(bench):
    cells = (40, 4, 2) if bench.quick else (80, 9, 4)
    path = _saved(bench, meshes.bar(cells))
    runs = {"mor": _mor(bench, path, "--order", 30), "eigsh": run_peer("eigsh", path, 100, bench.folder / "peer.mat")}
    yield f"bar, {cells} cells", runs, [_ratio(runs, "eigsh for 100 modes", 0.5)]
    free = _mor(bench, _saved(bench, meshes.bar(cells, clamped=False)), "--order", 42)
    yield "the same, free", {"mor": free}, [free.against(runs["eigsh"], "eigsh", 1.0)]
    path = _saved(bench, meshes.bar((20, 12, 1) if bench.quick else (62, 31, 1)))
    runs = {"mor": _mor(bench, path, "--order", 30), "eigsh": run_peer("eigsh", path, 100, bench.folder / "peer.mat")}
    yield "plate, one cell thick", runs, [_ratio(runs, "eigsh for 100 modes", 0.5)]


def large_bar(bench):
    if not bench.quick:
        path = _saved(bench, meshes.bar((176, 18, 9)))
        yield beside_last_release(bench, "bar, (176, 18, 9) cells", path, ("--order", 30), 0.4)
        for method in ("modal", "craig-bampton"):
            options = "--method", method, "--band", "0:20kHz", "--second-order"
            yield beside_last_release(bench, f"the same, {method}", path, options, 0.4)


def huge_bar(bench):
    if not bench.quick:
        path = _saved(bench, meshes.bar((400, 39, 20)))
        run = _mor(bench, path, "--order", 30, "--band", "0:3kHz", once=True)
        yield "bar, (400, 39, 20) cells", {"mor": run}, ["target 200 s and 16 GB"]


def modes(bench):
    for path, options in (
        (bench.collected("structures/bridge.tar.gz"), ("--band", "0:6", "--force-at", "1002:UX")),
        (INPUTS / "structures" / "viaduct.mat", ("--band", "0:6")),
        (INPUTS / "structures" / "rotor_large.mat", ("--band", "0:1500", "--second-order")),
    ):
        if path:
            run = _mor(bench, path, "--method", "modal", *options)
            first = _report(bench)["modes"][0]["frequency"]
            yield path.name, {"mor": run}, [f"first mode at {first:.4g} rad/s", "target 5 s"]


def inlet(bench):
    if path := bench.collected("inlet.mat"):
        run = _mor(bench, path, "--var", "A=-A", "--order", 14, "--band", "0:20", "--assume-stable")
        yield "inlet, up to 20 rad/s", {"mor": run}, ["target 15 s"]


def block(bench):
    cells = 16 if bench.quick else 34
    path = _saved(bench, meshes.heated_block(cells))
    runs = {"mor": _mor(bench, path, "--order", 12), "splu": run_peer("splu", path, 0, bench.folder / "peer.mat")}
    yield f"block, {(cells + 1) ** 3:,} nodes", runs, [_ratio(runs, "one default splu", 0.25)]
    insulated = _mor(bench, _saved(bench, meshes.heated_block(cells, cooled=False)), "--order", 12)
    yield "the same, insulated", {"mor": insulated}, [insulated.against(runs["mor"], "the cooled block", 2)]


def whole_state(bench):
    path, basis = _saved(bench, meshes.heated_block(10 if bench.quick else 34)), bench.folder / "basis.mat"
    plain, whole = _mor(bench, path), _mor(bench, path, "--whole-state", "--save-projection", basis)
    yield "block, whole state", {"mor": whole}, [whole.against(plain, "the plain request", 2)]
    files = ["--basis", basis, "--fields", bench.folder / "fields.npz", "-o", bench.folder / "outputs.csv"]
    run = run_command(["simulate", bench.folder / "mor.mat", "--samples", 200, *files])
    yield "200 of its fields", {"mor": run}, ["target 10 s and 1 GB"]


def delayed_feedback(bench):
    """A heated plate whose sensor acts on its heater, or each of whose nodes is cooled, after a delay."""
    side = 30 if bench.quick else 100
    line = (side + 1) ** 2 * sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(side, side))
    A = sparse.csc_array(sparse.kronsum(line, line))
    B, C = (
        sparse.eye_array(side**2, 1, k=-(side**2) // 4 - side // 2),
        sparse.eye_array(1, side**2, k=(side**2 + side) // 2),
    )
    gain = (C @ sparse.linalg.spsolve(-A, B.toarray())).item()
    for name, late in (("a sensor", -0.7 / gain * B @ C), ("every node", -7 * sparse.eye_array(side**2))):
        stored = {"A": A, "B": B.toarray(), "C": C.toarray(), "A_delay_1": sparse.csc_array(late), "StateDelay": 0.3}
        scipy.io.savemat(path := bench.folder / "delayed.mat", stored)
        run = run_command(["reduce", path, "--band", "0:30", "-o", bench.folder / "mor.mat"])
        yield f"plate, delayed feedback of {name}", {"mor": run}, ["target 3 s, or 50 direct solves"]


def large_block(bench):
    if not bench.quick:
        run = _mor(bench, _saved(bench, meshes.heated_block(62)), "--order", 12, once=True)
        yield "block, 250,047 nodes", {"mor": run}, [f"{run.megabytes / 1024:.1f} GB (target 50 s and 4 GB)"]


def unstable(bench):
    for path, order, shift in (
        (bench.collected("bips98_606.mat"), 60, 0.08),
        (INPUTS / "hard" / "reaction_diffusion.mat", 15, 100),
    ):
        if path:
            stored = {name: value for name, value in scipy.io.loadmat(path).items() if name in "ABCEbc"}
            runs = {"mor": _mor(bench, path, "--order", order)}
            runs["shifted"] = _mor(bench, _saved(bench, meshes.shifted(stored, shift)), "--order", order)
            yield path.stem, runs, [_ratio(runs, "the model shifted to be stable", 3)]


def power_system(bench):
    if not bench.quick and (path := bench.collected("bips07_3078.mat")):
        yield "bips07_3078, order 90", {"mor": _mor(bench, path, "--order", 90)}, ["target 20 s and 2 GB"]


def reduced_integration(bench):
    """CalculiX's twenty-node bricks with eight Gauss points, whose mass matrix is singular, beside those with 27."""
    if not shutil.which("ccx"):
        print("skipped: CalculiX is not installed", file=sys.stderr)
        return
    for is_held, request in ((True, ("--order", 12)), (False, ("--order", 24, "--band", "10:5000Hz"))):
        runs = {}
        for label, element in (("mor", "C3D20R"), ("fully integrated", "C3D20")):
            deck, corner = meshes.brick_deck(element, (10, 2, 2), is_held)
            (bench.folder / "job.inp").write_text(deck)
            subprocess.run(["ccx", "job"], cwd=bench.folder, capture_output=True, check=True)
            ports = "--force-at", f"{corner}:3,{corner}:2", "--modal-damping", 0.02
            runs[label] = _mor(bench, bench.folder / "job.sti", *ports, *request)
        yield f"a {'held' if is_held else 'free'} part of C3D20R bricks", runs, ["target 10 s"]


CASES = (
    power_system,
    reduced_integration,
    bar,
    large_bar,
    huge_bar,
    modes,
    inlet,
    block,
    whole_state,
    delayed_feedback,
    large_block,
    unstable,
)
