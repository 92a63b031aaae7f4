"""Post-layout netlists: the time for large ones, and what ngspice gains on a real one."""

import json
import shutil

import numpy as np

from benchmarks.processes import median, run_command, timed
from mor_cli.models.samples import generate
from tests.trials.layouts import layout

# The four inverters in a chain, with BSIM4's default transistors in the place of the process's.
_WRAPPER = """.subckt sg13_lv_{kind} d g s b w=1u l=1u ad=0 as=0 pd=0 ps=0
M1 d g s b plain_{kind} w={{w}} l={{l}} ad={{ad}} as={{as}} pd={{pd}} ps={{ps}}
.ends
.model plain_{kind} {kind} level=54
"""
_BENCH = """bench
{wrappers}.include {netlist}
X1 vdd o3 o4 0 o2 o3 o1 o2 o1 in inverter_top_pex
V1 vdd 0 1.5
V2 in 0 pulse(0 1.5 1n .2n .2n 10n 20n)
.control
set num_threads=1
tran 10p 20n
linearize
wrdata {table} v(o4)
quit
.endc
.end
"""


def _reduced(bench, path, *options):
    """The run, and words on its result, which is small.spice."""
    report = bench.folder / "small.json"
    arguments = ["reduce", path, "-o", bench.folder / "small.spice", "--report", report, "-q", *options]
    run = median([run_command(arguments) for _ in range(bench.repeats)])
    found = json.loads(report.read_text())
    run.error = found["errors"]["hinf"]
    return run, "{before:,} to {after:,} R and C".format(
        **found["elements"]
    ) + f", {found['model']['inputs']:,} terminals"


def _simulated(bench, netlist):
    deck, table = bench.folder / "bench.cir", bench.folder / "output.txt"
    wrappers = "".join(_WRAPPER.format(kind=kind) for kind in ("nmos", "pmos"))
    deck.write_text(_BENCH.format(wrappers=wrappers, netlist=netlist, table=table))
    return median([timed(["ngspice", "-b", deck]) for _ in range(bench.repeats)]), np.loadtxt(table)[:, 1]


def layouts(bench):
    if shutil.which("ngspice") and (path := bench.collected("layouts/inverter_top_magic.spice")):
        run, words = _reduced(bench, path, "--band", "0:1GHz")
        (before, output), (after, small) = (_simulated(bench, each) for each in (path, bench.folder / "small.spice"))
        findings = [words, f"ngspice is {before.seconds / after.seconds:.1f}× faster (target 4×)"]
        findings.append(f"its output differs by {abs(output - small).max() / 1.5:.2%} of the supply (target 1.5%)")
        yield "inverter_top_magic to 1 GHz", {"mor": run, "ngspice before": before, "ngspice after": after}, findings
    path, scale = bench.folder / "layout.spice", 1 if bench.quick else 100
    generators = {
        "chains of inverters": lambda size: generate("layout", size),
        "trees that couple at random": lambda size: layout(6, size // 270, 90, "trees"),
    }
    for name, text_of in generators.items():
        runs = []
        for size in (1000 * scale, 10_000 * scale):
            path.write_text(text_of(size))
            run, words = _reduced(bench, path)
            findings = [words, *(run.against(tenth, "a tenth of it", 15) for tenth in runs)]
            yield name, {"mor": run}, findings
            runs.append(run)


CASES = (layouts,)
