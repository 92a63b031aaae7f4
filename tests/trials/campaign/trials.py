"""One seeded model and request, put to `reduce`, `info` and `check` and to SLICOT, and the judge's verdict on each."""

import traceback
import warnings
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

import mor_cli
from tests.trials.campaign.checks import of_check
from tests.trials.campaign.claims import of_fit, of_info, of_reduction, rational
from tests.trials.campaign.families import FAMILIES
from tests.trials.campaign.in_time import IN_TIME
from tests.trials.campaign.judge import Rational, peak_error
from tests.trials.campaign.parametric import PARAMETRIC
from tests.trials.campaign.routes import ROUTES
from tests.trials.campaign.use import of_use, with_use_goal

# These make their own request, and judge it themselves.
_OWN_TRIALS = IN_TIME | PARAMETRIC
ALL_FAMILIES = (*FAMILIES, *ROUTES, *_OWN_TRIALS)
# Two in three requests go to the first three. The optimizations are slow, and are asked for an order only.
METHODS = ("bt", "bspa", "hankel") * 6 + ("hinf", "h2", "modal", "bst", "brbt", "ncf", "band", "weight", "horizon")


@dataclass
class Trial:
    """A verdict is right, wrong, refused or crashed; SLICOT's is None where it cannot take the model."""

    seed: int
    family: str
    request: dict
    verdict: str
    detail: str = ""
    slicot: str | None = None


def posed(seed, family):
    """The model, the request, and the model's transfer function if that has a closed form."""
    random = np.random.default_rng(seed)
    if family in ROUTES:
        return ROUTES[family](random)
    model = FAMILIES[family](random)
    return model, _request(family, model, random), None


def _request(family, model, random):
    states = int(np.min(model.order))
    by_order = {"order": int(random.integers(min(states, 4), states + 1))}
    request = by_order if random.random() < 0.5 else {"rtol": 10 ** random.uniform(-6, -1)}
    method = "bt" if family == "periodic" else str(random.choice(METHODS))
    if family == "circuit" and random.random() < 0.3:
        return by_order | {"method": "prbt"}
    if family == "free structure" and random.random() < 0.2:
        return {"order": by_order["order"] // 2 * 2, "second_order": True}
    if method in METHODS[:3]:
        return request | {"method": method}
    return by_order | _goal(method, model, random)


def _goal(name, model, random):
    """The options of a method or goal, at the model's own frequencies; none where it does not apply."""
    poles = np.linalg.eigvals(model.A) if model.E is None else la.eigvals(model.A, model.E)
    speed = 0.3 / abs(model.dt) if model.dt else np.median(np.abs(poles[np.isfinite(poles)]))
    speed *= 10 ** random.uniform(-0.5, 0.5)
    weight = mor_cli.StateSpace(0.7, 0.3, 1, dt=model.dt) if model.dt else mor_cli.StateSpace(-speed, speed, 1)
    goals = {
        "band": {"band": (speed / 3, speed)},
        "weight": {"input_weight": weight},
        "horizon": {"horizon": 5 / speed},
    }
    if name in ("bst", "brbt", "ncf"):
        facts = mor_cli.analyze(model).info().report
        if not facts["proper"] or (name != "ncf" and not facts["stable"]):
            return {}
        return {"method": name} | ({"gain_limit": 1.2 * facts["hinf_norm"]} if name == "brbt" else {})
    return goals.get(name, {"method": name})


def run_trial(seed, with_slicot=False, family=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        family, request = family or ALL_FAMILIES[seed % len(ALL_FAMILIES)], {}
        try:
            if family in _OWN_TRIALS:
                request, faults = _OWN_TRIALS[family](np.random.default_rng(seed))
                return Trial(seed, family, request, "wrong" if (fault := next(faults, "")) else "right", fault)
            model, request, closed_form = posed(seed, family)
            request = with_use_goal(model, request, seed)
            result = mor_cli.reduce(model, **request)
            full = None if isinstance(model, mor_cli.MeasuredResponse) else closed_form or rational(model)
            fault = next(_faults(model, full, request, result, np.random.default_rng(seed)), None)
        except mor_cli.MorError as refusal:
            return Trial(seed, family, request, "refused", str(refusal))
        except Exception:
            return Trial(seed, family, request, "crashed", traceback.format_exc(limit=-2))
        trial = Trial(seed, family, request, "wrong" if fault else "right", fault or "")
        if (
            with_slicot
            and family in FAMILIES
            and set(request) <= {"order", "rtol", "method"}
            and request.get("method") in METHODS[:3]
        ):
            trial.slicot = _slicot_verdict(model, full, result.model.order)
        return trial


def _faults(model, full, request, result, random):
    yield from of_reduction(full, model.dt, result) if full else of_fit(model, result)
    if full:
        yield from of_use(full, rational(result.model), result.report)
    if full and result.report["hsv"]:  # otherwise it has no Gramians, or was not split
        info = mor_cli.analyze(model, solver=request.get("solver", "auto")).info()
        yield from (f"info: {fault}" for fault in of_info(full, info.report))
    if not request.keys() & {"load", "per_output", "relative"} or "band" not in request:
        yield from of_check(model, full, request, result, random)


def _slicot_verdict(model, full, order):
    """AB09MD at the order of mor's result, held to twice its own tail with a generous allowance for rounding."""
    from slycot import ab09md

    if isinstance(model, mor_cli.PeriodicSystem) or not model.is_real or not order:
        return None
    A, B = model.A, model.B
    if model.E is not None:
        if not model.E.diagonal().all():
            return None
        A, B = la.solve(model.E, A), la.solve(model.E, B)
    time, edge = ("D", 1 - 1e-12) if model.dt else ("C", -1e-7 * np.abs(la.eigvals(A)).max())
    sizes = model.order, model.inputs, model.outputs
    try:
        order, A, B, C, stable, values = ab09md(time, "B", "S", *sizes, A.copy(), B.copy(), model.C.copy(), edge, order)
    except (ArithmeticError, ValueError):
        return "refused"
    if not all(np.isfinite(matrix).all() for matrix in (A, B, C, values)):
        return "wrong"
    bound = 2.02 * values[order - (model.order - stable) : stable].sum() + 1e-9 * values[0]
    reduced = Rational(A, B, C, model.D, discrete=model.is_discrete)
    highest_gain = 1e6 * bound if stable < model.order and not full.is_stable() else np.inf
    return "right" if peak_error(full, reduced, highest_gain=highest_gain) <= bound else "wrong"
