"""Goals on the states, for seeded models in random units. SciPy judges each result, and `check` a spoiled one."""

from typing import NamedTuple

import numpy as np

import mor_cli
from mor_cli.models.base import with_labels
from mor_cli.models.mechanical import Mechanical, Structure
from tests.started_models import MODELS, Truth

KINDS = list(MODELS)
VERDICTS = ("right", "refused", "over its figure", "passed when spoiled", "crashed")
GOALS = [{}, {"whole_state": True}, {"keep_states": (5, 22)}, {"method": "bt"}, {"accuracy": 1e-3}, {"rtol": 1e-3}]
# The truth is taken over a shorter span than the report's figure, in which an output's peak can be a little lower.
SLACK = 1.25


class Outcome(NamedTuple):
    seed: int
    kind: str
    verdict: str
    detail: str = ""


def in_other_units(variables, random):
    """Each input, each output, the time and the size of the start by factors of their own."""
    inputs, outputs, start, speed = (10 ** random.uniform(-3, 3, size) for size in (2, (2, 1), None, None))
    factors = {"B": inputs, "C": outputs, "Cp": outputs, "x0": start, "v0": start * speed}
    if "Ts" not in variables:
        factors |= {"A": speed, "K": speed**2, "damping": speed}
    return {role: matrix * factors.get(role, 1) for role, matrix in variables.items()}


def model_of(truth):
    own = truth.variables
    if "M" in own:
        matrices = (own[role] for role in ("M", "damping", "K", "B", "Cp"))
        structure = Structure(Mechanical(*matrices, 0 * own["Cp"], np.zeros((2, 2))))
        return with_labels(structure, initial_state=np.append(own["x0"], own["v0"]))
    model = mor_cli.StateSpace(own["A"], own["B"], own["C"], None, own.get("E"), dt=truth.dt)
    return with_labels(model, initial_state=own["x0"])


def run_trial(seed, kind=None):
    random = np.random.default_rng(seed)
    kind = kind or KINDS[seed % len(KINDS)]
    options = GOALS[random.integers(len(GOALS))] | {"solver": str(random.choice(["dense", "sparse"]))}
    try:
        verdict, detail = _judged(Truth(in_other_units(MODELS[kind](seed), random)), options, random)
    except (mor_cli.InputError, mor_cli.ReductionError) as refusal:
        verdict, detail = "refused", refusal
    except Exception as fault:
        verdict, detail = "crashed", repr(fault)
    return Outcome(seed, kind, verdict, f"{options}: {detail}")


def _judged(truth, options, random):
    model = model_of(truth)
    result = mor_cli.reduce(model, **options)
    small, reported = result.model, result.report["errors"]["free_response"]
    own = Truth({"A": small.A, "B": small.B, "C": small.C, "Ts": small.dt, "x0": small.initial_state})
    true = truth.outputs(truth.times)
    # A body that drifts is measured against at least its drift in one period.
    sizes = np.maximum(np.abs(true).max(axis=0), np.abs(truth.outputs([40 * truth.times[-1]])[0]) / 50)
    found = (np.abs(own.outputs(truth.times) - true).max(axis=0) / sizes).max()
    # A share of the peak gain promises nothing for an output in a small unit.
    limit = np.inf if "rtol" in options else options.get("accuracy", 0.01)
    if found > SLACK * reported + 1e-7 or reported > limit:
        return "over its figure", f"{found:.3g}, and {reported:.3g} was reported"
    factor = random.choice([0, -1, 0.95, 1.05])
    if mor_cli.check(model, with_labels(small, initial_state=factor * small.initial_state), solver=options["solver"]):
        return "passed when spoiled", f"with {factor} times its state"
    return "right", ""
