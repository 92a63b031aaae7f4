"""One seeded model and request, put to mor and to SLICOT, and the judge's verdict on each."""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

import mor_cli
from benchmarks.campaign.families import FAMILIES
from benchmarks.campaign.judge import Rational, error_and_gain, peak_error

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


def posed(seed, family=None):
    random = np.random.default_rng(seed)
    family = family or list(FAMILIES)[seed % len(FAMILIES)]
    model = FAMILIES[family](random)
    states = int(np.min(model.order))
    by_order = {"order": int(random.integers(min(states, 4), states + 1))}
    request = by_order if random.random() < 0.5 else {"rtol": 10 ** random.uniform(-6, -1)}
    method = "bt" if family == "periodic" else str(random.choice(METHODS))
    if family == "circuit" and random.random() < 0.3:
        return family, model, by_order | {"method": "prbt"}
    if family == "free structure" and random.random() < 0.2:
        return family, model, {"order": by_order["order"] // 2 * 2, "second_order": True}
    if method in METHODS[:3]:
        return family, model, request | {"method": method}
    return family, model, by_order | _goal(method, model, random)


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
        family, request = family or list(FAMILIES)[seed % len(FAMILIES)], {}
        try:
            family, model, request = posed(seed, family)
            result = mor_cli.reduce(model, **request)
        except mor_cli.MorError as refusal:
            return Trial(seed, family, request, "refused", str(refusal))
        except Exception as crash:
            return Trial(seed, family, request, "crashed", repr(crash))
        full = rational(model)
        fault = first_fault(full, model.dt, result)
        trial = Trial(seed, family, request, "wrong" if fault else "right", fault or "")
        trial.slicot = (
            _slicot_verdict(model, full, result.model.order)
            if with_slicot and request.get("method") in METHODS[:3]
            else None
        )
        return trial


def rational(model):
    """A periodic model becomes its cyclic lift."""
    if isinstance(model, mor_cli.PeriodicSystem):
        A, B, C, D = (la.block_diag(*steps) for steps in (model.A, model.B, model.C, model.D))
        return Rational(*(np.roll(matrix, model.order[0], axis=0) for matrix in (A, B)), C, D, discrete=True)
    return Rational(model.A, model.B, model.C, model.D, model.E, model.is_discrete)


def first_fault(full, dt, result):
    """The first of the report's claims that is false, or None."""
    report, reduced, unit = result.report, rational(result.model), abs(dt) or 1.0
    errors, bound = report["errors"], report["error_bound"] or np.inf
    if errors["hinf"] is None:
        return "an unstable result is called stable" if report["stable"] and not reduced.is_stable() else None
    bands = [
        (-np.inf if low is None else low * unit, np.inf if high is None else high * unit)
        for low, high in errors["excluded_bands"] + errors["rounding_bands"]
    ]
    true = peak_error(full, reduced, [(errors["peak_frequency"] or 0) * unit], bands)
    rounding = 1e-12 * errors["hinf"] / errors["relative"] if errors["relative"] else 1e-15
    at_peak = _error_at_peak(full, reduced, errors["peak_frequency"], unit)
    edges = [edge for band in bands[: len(errors["excluded_bands"])] for edge in band if 0 < abs(edge) < np.inf]
    claims = {
        "the error in the band is above the reported one": _band_holds(full, reduced, report, unit, bands, rounding),
        "a result that is called passive is not": report["method"] != "prbt" or _is_passive(reduced),
        f"the true error {true:.6g} is above the bound {bound:.6g}": true <= bound,
        f"the true error {true:.6g} is above the exact {errors['hinf']:.6g}": errors["hinf_kind"] != "exact"
        or true <= errors["hinf"] * (1 + 1e-5) + rounding,
        f"the true error {true:.6g} is above the theorem's bound": true
        <= 1.01 * (report["theorem_bound"] or 0) + rounding + 100 * report["rounding_floor"]
        or report["theorem_bound"] is None
        or any("which the bound includes" in warning for warning in report["warnings"]),
        f"the true error {true:.6g} is below the lower bound": true
        >= 0.999 * report["error_lower_bound"] - report["rounding_floor"] - rounding,
        f"the error is overstated: it is {true:.6g}": errors["hinf"]
        <= 1.01 * max(true, at_peak) + rounding + report["rounding_floor"] * ("hinf" not in errors["confirmed"]),
        f"the error at the peak's frequency is only {at_peak:.6g}": "peak_frequency" not in errors["confirmed"]
        or at_peak >= 0.99 * errors["hinf"] - rounding,
        "the verdict covers nothing": "hinf" not in errors["confirmed"] or true > 0 or not bands,
        "the figures contradict each other": errors["hinf"] <= bound
        and ("dc_gain" not in errors["confirmed"] or errors["dc_gain"] <= errors["hinf"] * (1 + 1e-8)),
        "an unstable result is called stable": not report["stable"]
        or result.model.E is not None
        or reduced.is_stable(),
        "a band is excluded at a low gain": all(
            error_and_gain(full, reduced, edge)[1] > 1e6 * (report["error_bound"] or errors["hinf"]) for edge in edges
        ),
    }
    return next((claim for claim, holds in claims.items() if not holds), None)


def _error_at_peak(full, reduced, frequency, unit):
    """An infinite frequency is approached by decades, since a descriptor model's rounding grows without limit."""
    if frequency is not None:
        return error_and_gain(full, reduced, frequency * unit)[0]
    speed = np.abs(np.append(full.rough_poles, reduced.rough_poles)).max(initial=1.0)
    return max(error_and_gain(full, reduced, speed * 10.0**decades)[0] for decades in (2, 4, 6))


def _band_holds(full, reduced, report, unit, bands, rounding):
    if report.get("objective", {}).get("kind") != "band":
        return True
    low, high = (unit * edge for edge in report["provenance"]["options"]["band"])
    outside = [(-low, low), (high, np.inf), (-np.inf, -high)]
    return peak_error(full, reduced, bands=bands + outside) <= report["objective"]["error"] * 1.001 + rounding


def _is_passive(reduced):
    speeds = np.abs(reduced.rough_poles)
    values = (
        [reduced.value(w) for w in np.geomspace(speeds.min() / 100, 100 * np.median(speeds), 80)] if speeds.size else []
    )
    largest = max((np.abs(G).max() for G in values), default=0.0)
    return all(np.linalg.eigvalsh(G + G.conj().T)[0] >= -1e-10 * largest for G in values)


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
