"""Fits beside scikit-rf, reading beside SciPy and NumPy, and a reduced subcircuit in ngspice."""

import json
import sys

import numpy as np
import scipy.io
from scipy import sparse

import mor_cli
from benchmarks.processes import run_mor, timed
from mor_cli.models.samples import generate

# The peer gets so many seconds for one file.
_PATIENCE = 60
_PEER = """
import json, sys, time, warnings
import numpy as np, skrf
from skrf.vectorFitting import VectorFitting
warnings.simplefilter("ignore")
data = np.load(sys.argv[1])
network = skrf.Network(f=data["omega"] / (2 * np.pi), f_unit="Hz", s=data["response"])
ports, found, start = network.nports, {}, time.perf_counter()
def record(stage):
    values = np.array([[fit.get_model_response(i, j, network.f) for j in range(ports)] for i in range(ports)])
    found[stage] = float(np.sqrt(np.mean(abs(np.moveaxis(values, 2, 0) - network.s) ** 2)))
    found.update(states=int(ports * sum(1 + (fit.poles.imag != 0))), seconds=time.perf_counter() - start)
    json.dump(found, open(sys.argv[2], "w"))
try:
    fit = VectorFitting(network)
    fit.auto_fit()
    record("fit")
    fit.passivity_enforce()
    record("passive" if fit.is_passive() else "not passive")
except Exception:
    pass
"""


def fits(bench):
    """Both tools get the same arrays. Times leave out start-up and files."""
    folder = None if bench.quick else bench.collected("responses")
    paths = [bench.saved(generate("filter"), "filter.s2p"), *sorted(folder.glob("*.s*p") if folder else [])]
    for path in paths:
        data, figures = mor_cli.load(path), bench.folder / f"{path.stem}.json"
        if data.ports.kind == "admittance":
            unit, scaled = np.eye(data.inputs), 50 * data.values
            data = mor_cli.MeasuredResponse(
                data.frequencies, np.linalg.solve(unit + scaled, unit - scaled), kind="scattering"
            )
        arrays = bench.saved(data, "data.npz")
        peer = timed([sys.executable, "-c", _PEER, arrays, figures], _PATIENCE)
        theirs = json.loads(figures.read_text()) if figures.exists() else {"states": 2 * data.inputs}
        peer.seconds = theirs.get("seconds", peer.seconds) if peer.finished else peer.seconds
        summary = ", ".join(f"{key} {theirs[key]:.2e}" for key in ("fit", "passive", "not passive") if key in theirs)
        for order in (theirs["states"], theirs["states"] // 2)[: 1 + (data.inputs >= 4)]:
            run = run_mor(arrays, bench.folder / "mor.mat", "--order", order)
            report, run.seconds = json.loads((bench.folder / "mor.json").read_text()), run.solver_seconds
            ours = f"{report['reduced_order']} states, rms {report['errors']['rms']:.2e}, passive {report['passive']}"
            yield (
                f"{path.name}, order {order}",
                {"mor": run, "scikit-rf": peer},
                [ours, f"scikit-rf: {summary or 'fails'}"],
            )


def reading(bench):
    side, random = 300 if bench.quick else 3163, np.random.default_rng(0)
    rows = side**2 // 10
    matrix = sparse.diags_array(list(random.standard_normal((10, rows))), offsets=range(10), shape=(rows, rows))
    for extension, write, A, theirs in (
        ("mtx", scipy.io.mmwrite, matrix, "import scipy.io; scipy.io.mmread({!r}).tocsc()"),
        (
            "txt",
            lambda path, A: np.savetxt(path, A, "%.9g"),
            random.random((side, side)),
            "import numpy; numpy.loadtxt({!r})",
        ),
    ):
        (folder := bench.folder / extension).mkdir()
        for role, value in zip("AB", (A, np.ones((A.shape[0], 1)))):
            write(folder / f"{role}.{extension}", value)
        run = timed([sys.executable, "-m", "mor_cli", "info", folder, "--no-analysis"])
        peer = timed([sys.executable, "-c", theirs.format(str(folder / f"A.{extension}"))])
        ratios = (
            f"{run.seconds / peer.seconds:.1f}× the time, {run.megabytes / peer.megabytes:.1f}× the memory (target 2×)"
        )
        yield f"{side**2:,} entries as .{extension}", {"mor": run, "own reader": peer}, [ratios]


def netlists(bench):
    path, count = bench.folder / "line.cir", 10_000 if bench.quick else 1_000_000
    cells = (f"R{k} n{k} n{k + 1} {1 + k % 97 / 100:.2f}\nC{k} n{k + 1} 0 {1 + k % 89}f\n" for k in range(count // 2))
    path.write_text(f"line\nV1 n0 0 AC 1\n{''.join(cells)}.end\n")
    yield (
        f"a netlist of {count:,} elements",
        {"mor": timed([sys.executable, "-m", "mor_cli", "info", path, "--no-analysis"])},
        ["target 15 s, 2 GB"],
    )

    side = 20 if bench.quick else 40
    cards = [
        f"Rx{i}_{j} n{i}_{j} n{i + 1}_{j} 20\nRy{i}_{j} n{j}_{i} n{j}_{i + 1} 20\nC{i}_{j} n{i}_{j} 0 2f\n"
        for i in range(side - 1)
        for j in range(side)
    ]
    path.write_text(f".subckt mesh n0_0 n{side - 1}_{side - 1}\n{''.join(cards)}.ends\n")
    runs, waves = {"mor": run_mor(path, bench.folder / "small.cir", "--order", 16)}, []
    for label, included in (("ngspice, full", path), ("ngspice, reduced", bench.folder / "small.cir")):
        deck, wave = bench.folder / "bench.cir", bench.folder / "wave.txt"
        deck.write_text(
            f"bench\n.include {included}\nV1 s 0 PULSE(0 1 0 50p 50p 2n 4n)\nRs s a 50\nX1 a b mesh\nRl b 0 1k\n"
            f".control\ntran 5p 20n\nlinearize v(b)\nwrdata {wave} v(b)\nquit\n.endc\n.end\n"
        )
        runs[label] = timed(["ngspice", "-b", deck])
        waves.append(np.loadtxt(wave)[:, 1])
    gain = runs["ngspice, full"].seconds / runs["ngspice, reduced"].seconds
    yield (
        f"RC mesh of {3 * len(cards):,} elements, order 16",
        runs,
        [f"{gain:.0f}× faster", f"the waveforms differ by {abs(waves[0] - waves[1]).max():.1e} V of 1 V"],
    )


CASES = (fits, reading, netlists)
