"""The benchmarks. Each yields rows of the table: a label, the runs by tool, and what they show."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import mor_cli
from benchmarks import (
    data_cases,
    family_cases,
    field_cases,
    large_cases,
    layout_cases,
    models,
    release_cases,
    small_cases,
    time_cases,
)
from benchmarks.processes import median, run_command, run_mor, run_peer, sampled_errors, timed
from mor_cli.models.samples import generate


@dataclass(frozen=True)
class Bench:
    folder: Path
    collection: Path | None
    quick: bool
    repeats: int

    def saved(self, model, name="model.mat"):
        mor_cli.save(model, self.folder / name)
        return self.folder / name

    def collected(self, name):
        found = self.collection and (self.collection / name).exists()
        if not found:
            print(f"skipped: {name} is not in the folder that MOR_TEST_MODELS names", file=sys.stderr)
        return self.collection / name if found else None

    def mor(self, path, *options):
        return median([run_mor(path, self.folder / "mor.mat", *options) for _ in range(self.repeats)])

    def race(self, label, path, order, peers, target=None, frequencies=12):
        """mor against each peer in turn. A peer is stopped once it is slower than one that has finished.

        No peer measures its error, so mor also runs without doing that.
        """
        runs = {"mor": self.mor(path, "--order", order)}
        limit = 1800.0
        for name in peers:
            runs[name] = run_peer(name, path, order, self.folder / f"{name}.mat", limit)
            limit = min(limit, runs[name].seconds)
        finished = [name for name, run in runs.items() if run.finished]
        results = [mor_cli.load(self.folder / f"{name}.mat") for name in finished]
        speeds = np.abs(np.linalg.eigvals(results[0].A))
        sweep = np.append(0, np.geomspace(speeds.min(), speeds.max(), frequencies))
        for name, error in zip(finished, sampled_errors(mor_cli.load(path), results, sweep)):
            runs[name].error = error
        findings = [_against(f"{limit / runs['mor'].seconds:.1f}× faster", target and f"{target}×")] if peers else []
        if peers:
            runs["mor, unverified"] = self.mor(path, "--order", order, "--verify", "none")
        return label, runs, findings


def _against(finding, target):
    return f"{finding} (target {target})" if target else finding


def dense_fast(bench):
    order = 400 if bench.quick else 2000
    yield bench.race(
        f"dense, n = {order}, fast decay", bench.saved(models.dense_fast_decay(order)), 15, ["pymor", "slycot"], 7
    )


def dense_slow(bench):
    order = 300 if bench.quick else 2000
    path = bench.saved(models.dense_slow_decay(order))
    label, runs, findings = bench.race(f"dense, n = {order}, 1 % damping", path, 100, ["slycot"])
    schur = median(
        [run_peer("schur", path, 0, bench.folder / "schur.mat") for _ in range(bench.repeats)]
    ).solver_seconds
    yield (
        label,
        runs,
        [*findings, _against(f"{runs['mor'].seconds / schur:.1f}× one Schur form of {schur:.2f} s", "2.3×")],
    )


def penzl(bench):
    yield bench.race("Penzl, n = 1006", bench.saved(models.penzl()), 15, ["pymor", "slycot"])


def rail(bench):
    if path := bench.collected("rail5177.mat"):
        yield bench.race("rail5177", path, 30, ["pymor", "slycot"], 3)


def convection(bench):
    side = 60 if bench.quick else 316
    path = bench.saved(models.convection_diffusion(side))
    yield bench.race(f"convection-diffusion, n = {side**2:,}", path, 12, ["pymor"], 13, 4)


def million(bench):
    if not bench.quick:
        path = bench.saved(models.convection_diffusion(1000))
        once = Bench(bench.folder, None, False, 1)
        label, runs, _ = once.race("convection-diffusion, n = 1,000,000", path, 12, [], frequencies=0)
        yield label, runs, [_against(f"{runs['mor'].megabytes / 1024:.1f} GB", "12 GB")]


def startup(bench):
    if path := bench.collected("build.mat"):
        imports = [sys.executable, "-c", "import numpy, scipy.linalg, scipy.io, click"]
        pairs = [
            (run_mor(path, bench.folder / "mor.mat", "--order", 18), timed(imports))
            for _ in range(5 if bench.quick else 21)
        ]
        mor, baseline = (median(runs) for runs in zip(*pairs))
        yield (
            "build, verification on",
            {"mor": mor},
            [_against(f"{mor.seconds / baseline.seconds:.2f}× the imports alone, {baseline.seconds:.2f} s", "1.35×")],
        )


def explore(bench):
    for path in filter(None, map(bench.collected, ("iss.mat", "CDplayer.mat"))):
        runs = {"mor": run_command(["explore", path, "-o", bench.folder / f"{path.stem}.html"])}
        runs["reduce"] = bench.mor(path, "--order", 20)
        yield f"explore {path.stem}", runs, [runs["mor"].against(runs["reduce"], "one reduce", 6)]


def no_option(bench):
    """Each beside --order at the order that was found."""
    models = ["build.mat", "CDplayer.mat", "iss.mat", "rail5177.mat", "actuator.mat", "netlists/capacitor.sp"]
    fits = ["responses/capacitor_series.s2p", "responses/agilent_e5071b.s4p", "transients/zth_ff300.csv"]
    for name in (*models, *fits, "families/thruster.mat"):
        if path := bench.collected(name):
            runs = {"mor": bench.mor(path)}
            order = json.loads((bench.folder / "mor.json").read_text())["reduced_order"]
            runs["--order"] = bench.mor(path, "--order", order)
            target = 2 if name in models else 3
            yield f"{path.stem}, no option", runs, [runs["mor"].against(runs["--order"], f"--order {order}", target)]


def periodic(bench):
    order, short = (30, 5) if bench.quick else (100, 20)
    descriptor, causal = models.periodic(short, order)
    path, lift = bench.saved(descriptor, "periodic.npz"), bench.saved(models.cyclic_lift(causal))
    runs = {"mor": bench.mor(path, "--order", 14, "--verify", "none")}
    runs |= {name: run_peer(name, lift, 10 * short, bench.folder / "lift.mat") for name in ("slycot", "mor-dense")}
    ours = runs["mor"].solver_seconds
    ratios = [
        f"{runs[name].solver_seconds / ours:.1f}× faster than {name} on the lift" for name in ("slycot", "mor-dense")
    ]
    yield (
        f"periodic, K = {short}, n = {order}",
        runs,
        [f"solver time {ours:.2f} s", _against(ratios[0], "20×"), ratios[1]],
    )

    brief = bench.mor(path, "--order", 14)
    long = bench.mor(bench.saved(models.periodic(10 * short, order)[0], "periodic.npz"), "--order", 14)
    growth = _against(f"{long.solver_seconds / brief.solver_seconds:.1f}× the solver time at K = {short}", "12×")
    yield (
        f"periodic, K = {10 * short}, n = {order}, verification on",
        {"mor": long},
        [growth, _against(f"{long.megabytes:.0f} MB", "1 GB")],
    )


def periodic_sparse(bench):
    side = 30 if bench.quick else 100
    for kind, model in (("heat", models.periodic_heat(10, side)), ("circuit", generate("circuit", side**2))):
        run = bench.mor(bench.saved(model), "--rtol", 1e-4)
        yield (
            f"periodic {kind}, K = 10, n = {side**2:,}, verification on",
            {"mor": run},
            [_against(f"{run.megabytes:.0f} MB", "2 GB")],
        )


def periodic_continuous(bench):
    side = 30 if bench.quick else 100
    for kind, model in (("flow", models.turning_flow(32, side)), ("mixer", generate("mixer", side**2))):
        run = bench.mor(bench.saved(model))
        yield f"{kind} in continuous time, 32 samples, n = {side**2:,}", {"mor": run}, ["target 60 s and 2 GB"]


def transmission_lines(bench):
    if not bench.quick and (path := bench.collected("MNA_5.mat")):
        yield release_cases.beside_last_release(bench, "MNA_5, order 100", path, ("--order", 100), 0.5)


CASES = {
    case.__name__.replace("_", "-"): case
    for case in (
        *large_cases.CASES,
        *field_cases.CASES,
        *data_cases.CASES,
        *release_cases.CASES,
        *time_cases.CASES,
        *family_cases.CASES,
        *small_cases.CASES,
        *layout_cases.CASES,
        explore,
        no_option,
        dense_fast,
        dense_slow,
        penzl,
        rail,
        convection,
        million,
        startup,
        periodic,
        periodic_sparse,
        periodic_continuous,
        transmission_lines,
    )
}
