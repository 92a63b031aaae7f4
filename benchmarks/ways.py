"""What happens without each way to a surrogate, and each fallback: `python -m benchmarks.ways [WORD]`.

It prints the table of docs/large-models.md, or its rows with WORD. Each run has a process of its own, so it needs fork.
"""

import os
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import nullcontext
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy import sparse

import mor_cli
from benchmarks import meshes
from mor_cli.linalg.sparse.adi import LowRankGramians
from mor_cli.linalg.sparse.subspace import Subspace
from mor_cli.models.samples.solid import steel_bar
from mor_cli.reducers.fitting import passive_fit, refinement
from mor_cli.reducers.fitting.fitter import Fitter
from mor_cli.reducers.large import focused, galerkin, projector, stabilization, ways
from mor_cli.reducers.large.projector import Projector
from mor_cli.response.sparse.constrained_pencil import ConstrainedPencil
from mor_cli.response.sparse.shifted_factors import ShiftedFactors
from tests.trials import fields

# A run without a way is stopped when it has taken so many times as long as the run with it.
PATIENCE = 2.2


def field(family, **sizes):
    return from_matrices(family(np.random.default_rng(2), **sizes)[0])


def from_matrices(matrices):
    return mor_cli.StateSpace(*(matrices[role] for role in "ABC"), E=matrices.get("E"))


def collected(name, **options):
    return mor_cli.load(Path(os.environ["MOR_TEST_MODELS"], name), **options)


def with_two_ports(A):
    B = sparse.eye_array(A.shape[0], format="csc")[:, [5, 400]].toarray()
    return mor_cli.StateSpace(sparse.csc_array(A), B, B.T)


def plate(side):
    line = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(side - 1, side))
    return -sparse.kronsum(line.T @ line, line.T @ line)


def light_network():
    model = field(fields.islands, sides=(80, 80), machines=300, count=1, unstable=0)
    A, speeds = sparse.lil_array(model.A), np.arange(300, 600)
    A[speeds, speeds], A[speeds + 300, speeds] = -0.5, -1.0
    return mor_cli.StateSpace(A.tocsc(), model.B, model.C, E=model.E)


def flow_with_a_hidden_mode():
    model = field(fields.channel_flow, sides=(80, 32))
    A = sparse.block_diag([model.A, [[0.05]]])
    return mor_cli.StateSpace(A, np.pad(model.B, ((0, 1), (0, 0))), np.pad(model.C, ((0, 0), (0, 1))))


def hot_spot():
    return with_two_ports(plate(60) + sparse.diags_array(np.where(np.arange(3600) == 3500, 6.0, -0.01)))


def nine_plates():
    return with_two_ports(sparse.block_diag([(1 + k / 7) * plate(18) for k in range(9)]))


def nine_rings():
    ring = sparse.csc_array(np.roll(np.eye(120), 1, axis=0) - np.eye(120))
    return with_two_ports(sparse.block_diag([(1 + k / 7) * (20 * ring + 19 * ring.T) for k in range(9)]))


def block_with_a_fixed_face():
    block, is_free = meshes.heated_block(16), np.arange(17**3) % 17 > 0
    free, fixed = (sparse.diags_array(np.where(rows, 1.0, 0.0)) for rows in (is_free, ~is_free))
    return mor_cli.StateSpace(free @ block["A"] - fixed, free @ block["B"], block["C"], E=free @ block["E"])


def islands():
    return field(fields.islands, sides=(30, 30), machines=150)


# For each model, how to build it, the order, and the other options.
MODELS = {
    "lightly damped power network": (light_network, 60, {}),
    "coupled lines, in a band": (lambda: field(fields.coupled_lines), 40, {"band": "0:1GHz"}),
    "g6000": (lambda: collected("g6000.mat", var="D=0"), 12, {}),
    "flow, with an offset": (flow_with_a_hidden_mode, 24, {"offset": 0.2}),
    "heated block": (lambda: from_matrices(meshes.heated_block(22)), 12, {}),
    "three power networks": (islands, 70, {}),
    "clock tree": (lambda: collected("netlists/clock_tree.sp"), 20, {}),
    "block with a fixed temperature": (block_with_a_fixed_face, 10, {}),
    "inlet, in a band": (lambda: collected("inlet.mat", var="A=-A"), 14, {"band": (0, 20), "assume_stable": True}),
    "MNA_5, in a band": (lambda: collected("MNA_5.mat"), 40, {"band": (0, 1)}),
    "plate with a hot spot, in a band": (hot_spot, 8, {"band": (0, 0.1)}),
    "flow with a hidden mode, in a band": (flow_with_a_hidden_mode, 14, {"band": (0, 0.4)}),
    "nine insulated plates": (nine_plates, 18, {}),
    "nine closed loops of flow, in a band": (nine_rings, 20, {"band": (0, 0.5)}),
    "three power networks, in a band": (islands, 40, {"band": (0, 10)}),
    "piston, in a band": (lambda: collected("structures/piston.mat"), 80, {"band": (1, 3000)}),
    "slender free bar, in a band": (lambda: steel_bar((150, 1, 1), False), 30, {"band": "0:2kHz"}),
    "measured four-port": (lambda: collected("responses/agilent_e5071b.s4p"), 114, {}),
    "capacitor": (lambda: collected("responses/capacitor_series.s2p"), 8, {"passive": False}),
    "resonator": (lambda: collected("responses/resonator_36mm.s2p"), 10, {"passive": False}),
    "low-pass filter": (lambda: collected("responses/lfcn2352_lowpass.s2p"), 118, {}),
    "coupled thermal steps": (lambda: collected("transients/twin_builder"), 8, {}),
}


def no_way(name):
    return patch.object(ways, "WAYS", tuple(way for way in ways.WAYS if way.name != name))


def nothing(*arguments):
    return None


def no_search():
    return patch.object(ways.Problem, "growth", ways.Growth(np.zeros(0, complex)))


def no_start(place, starts=Fitter.starts):
    return patch.object(Fitter, "starts", lambda *given: [s for k, s in enumerate(starts(*given)) if k != place])


off = patch.object
# What is switched off, the model that needs it, and the switch.
ROWS = (
    ("elimination", "lightly damped power network", no_way("elimination")),
    ("projection for the goal", "coupled lines, in a band", no_way("projection for the goal")),
    ("projection of a structure", "g6000", no_way("projection of a structure")),
    ("projection with an offset", "flow, with an offset", no_way("projection with an offset")),
    ("projection of a symmetric mesh", "heated block", no_way("projection of a symmetric mesh")),
    ("low-rank Gramians", "three power networks", off(ways.Problem, "is_symmetric_mesh", True)),
    ("elimination after ADI has failed", "clock tree", off(ways.Problem, "can_eliminate", False)),
    ("taking unstable poles out of ADI", "three power networks", off(LowRankGramians, "_took_out_poles", nothing)),
    (
        "differentiating the constraints",
        "block with a fixed temperature",
        off(ConstrainedPencil, "_differentiate_constraints", nothing),
    ),
    ("Krylov steps", "inlet, in a band", off(Subspace, "takes_krylov_steps", False)),
    ("further shifts", "MNA_5, in a band", off(ShiftedFactors, "consider", nothing)),
    ("searching for growing poles", "plate with a hot spot, in a band", no_search()),
    ("a random vector in the basis", "flow with a hidden mode, in a band", off(projector, "_PROBE_STEPS", 0)),
    (
        "adding all poles at zero early",
        "nine insulated plates",
        off(Projector, "_with_all_rigid_modes", lambda self: self.galerkin(False)),
    ),
    ("polishing the kept modes", "nine insulated plates", off(Projector, "_polish", nothing)),
    ("searching for copies of a pole", "nine closed loops of flow, in a band", off(projector, "_MOST_SEARCHES", 0)),
    ("a shift near zero", "three power networks, in a band", off(Projector, "look_near_zero", nothing)),
    (
        "replacing spurious unstable poles",
        "inlet, in a band",
        off(stabilization, "_with_stable_replacement", lambda parts, *_: (parts, 0.0)),
    ),
    ("dropping far poles", "piston, in a band", off(focused._InBand, "without_far_poles", nothing)),
    (
        "slow modes in extended precision",
        "slender free bar, in a band",
        off(galerkin, "_with_accurate_border", lambda _, terms, *__: terms),
    ),
    ("confirming by iteration", "heated block", off(projector, "CHEAP_FACTORS", np.inf)),
    ("a fit's balanced start", "measured four-port", no_start(0)),
    ("a fit's dominant terms as a start", "capacitor", no_start(1)),
    ("a vector fit as a start", "resonator", no_start(2)),
    ("joint steps in poles and directions", "coupled thermal steps", off(refinement, "_MOST_JOINT_UNKNOWNS", 0)),
    ("several penalties for passivity", "low-pass filter", off(passive_fit, "_PENALTIES", (30.0,))),
)


def _reduce(name, row, most_seconds):
    build, order, options = MODELS[name]
    model = build()
    warnings.simplefilter("ignore")
    start = time.process_time()
    resource.setrlimit(resource.RLIMIT_CPU, (int(start + most_seconds) + 1,) * 2)
    try:
        with nullcontext() if row is None else ROWS[row][2]:
            report = mor_cli.reduce(model, order, **options).report
    except mor_cli.ReductionError:
        return 0.0, "refused"
    seconds, errors = time.process_time() - start, report["errors"]
    error = (report.get("objective") or {}).get("error") or errors["hinf"]
    findings = [f"{seconds:.1f} s", f"error {error:.1e}"]
    if errors.get("rms"):
        findings.append(f"rms {errors['rms']:.1e}")
    if report["unstable_order"]:
        findings.append(f"{report['unstable_order']} kept")
    return seconds, ", ".join(findings)


@cache
def outcome(name, row=None, most_seconds=600):
    """The CPU time, and what was found, with the switch of this row or with none."""
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        try:
            return pool.submit(_reduce, name, row, most_seconds).result()
        except BrokenProcessPool:
            return most_seconds, f"over {most_seconds:.1f} s"


if __name__ == "__main__":
    print("| way or fallback | model | with it | without it |\n| --- | --- | --- | --- |")
    for row, (way, name, _) in enumerate(ROWS):
        if all(word in way for word in sys.argv[1:]):
            seconds, found = outcome(name)
            print(f"| {way} | {name} | {found} | {outcome(name, row, max(PATIENCE * seconds, 3))[1]} |", flush=True)
