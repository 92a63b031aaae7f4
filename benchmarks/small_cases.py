"""Small jobs that have many members, pins or modes. Each should end within three seconds, if only by a refusal."""

import numpy as np
import scipy.io
from scipy import sparse

from benchmarks.processes import median, run_command


def _run(bench, *arguments):
    return {"mor": median([run_command(arguments) for _ in range(bench.repeats)])}


def _sweep(bench, count):
    random, path = np.random.default_rng(0), bench.folder / "sweep.mat"
    coupling = random.standard_normal((12, 12))
    A = [(1 + k / count) * (coupling - coupling.T) - np.diag(np.geomspace(1, 100, 12)) for k in range(count)]
    ports = {"B": random.standard_normal((12, 2)), "C": random.standard_normal((2, 12))}
    scipy.io.savemat(path, {"A": np.stack(A, axis=-1)} | ports)
    values = ",".join(map(str, range(count)))
    return _run(bench, "reduce", path, "--sweep", f"v={values}", "--order", 6, "-o", bench.folder / "small.mat")


def small_jobs(bench):
    counts = (10, 20) if bench.quick else (200, 800)
    few, many = (_sweep(bench, count) for count in counts)
    yield f"a sweep of {counts[0]} members", few, ["target 3 s"]
    yield f"a sweep of {counts[1]} members", many, [many["mor"].against(few["mor"], "that", counts[1] // counts[0])]

    cells = "".join(f"R{k} n{k} n{k + 1} 10\nC{k} n{k} 0 1p\n" for k in range(340))
    path = bench.folder / "taps.cir"
    path.write_text(f".subckt taps {' '.join(f'n{2 * k}' for k in range(120))}\n{cells}.ends\n")
    runs = _run(bench, "reduce", path, "--order", 20, "-o", bench.folder / "small.cir")
    yield "an RC line with 120 pins, as a subcircuit", runs, ["target 3 s"]

    K = sparse.diags_array([-1e6, 2e6, -1e6], offsets=[-1, 0, 1], shape=(600, 600))
    scipy.io.savemat(path := bench.folder / "mast.mat", {"M": sparse.eye_array(600), "K": K})
    times, signal = np.arange(1000) / 20, bench.folder / "gust.csv"
    np.savetxt(signal, np.column_stack([times, np.sin(times)]), delimiter=",", header="time,force", comments="")
    runs = _run(bench, "simulate", path, "--force-at", 300, "--signal", signal, "-o", bench.folder / "out.csv")
    yield "simulating 600 undamped masses", runs, ["target 3 s"]


CASES = (small_jobs,)
