"""Holding each claim of a report to the true transfer functions. Every function yields the claims that are false."""

import numpy as np
import scipy.linalg as la
from scipy import sparse

import mor_cli
from tests.trials.campaign.judge import Rational, error_and_gain, peak_error, value

# A sampled error and an estimated bound promise nothing. The campaign still holds them to the truth within this factor.
_ESTIMATE = 1.05


def rational(model):
    """A periodic model becomes its cyclic lift."""
    if isinstance(model, mor_cli.PeriodicSystem):
        A, B, C, D = (la.block_diag(*steps) for steps in (model.A, model.B, model.C, model.D))
        return Rational(*(np.roll(matrix, model.order[0], axis=0) for matrix in (A, B)), C, D, discrete=True)
    A, E = (each.toarray() if sparse.issparse(each) else each for each in (model.A, model.E))
    if model.delays and model.is_discrete:
        return Rational(*_with_shift(A, model.B, model.C, model.D, int(model.delays.totals.item())), discrete=True)
    return Rational(A, model.B, model.C, model.D, E, model.is_discrete)


def _with_shift(A, B, C, D, samples):
    """A model of one input, behind a shift register of so many samples."""
    last = np.eye(1, samples, samples - 1)
    shifted = np.block([[np.eye(samples, k=-1), np.zeros((samples, len(A)))], [B @ last, A]])
    return shifted, np.eye(len(shifted), 1), np.hstack([D @ last, C]), np.zeros_like(D)


def first_fault(full, dt, result):
    return next(of_reduction(full, dt, result), None)


def of_reduction(full, dt, result):
    report, reduced, unit = result.report, rational(result.model), abs(dt) or 1.0
    yield from of_properties(reduced, report)
    errors, bound, objective = report["errors"], report["error_bound"], report.get("objective", {})
    bound = np.inf if bound is None else bound
    if (report["claims"]["error_bound"] == "theorem") != (report["bound_kind"] == "guaranteed" and bound < np.inf):
        yield "the bound's kind and its basis differ"
    if report["claims"]["errors.hinf"] == "solved" and errors["hinf"] is not None and not errors["direct_solves"]:
        yield "an error is called solved, with no solve"
    bands = unclaimed(report, unit)
    size = errors["hinf"] / errors["relative"] if errors["relative"] else None
    if objective.get("kind") == "band" and objective["error"] is not None:
        true = error_in_band(full, reduced, report, unit)
        size = size or error_and_gain(full, reduced, objective["peak_frequency"] * unit)[1]
        rounding = 1e-12 * size + report["rounding_floor"] * (report["solver"] == "sparse")
        if true > objective["error"] * (1.001 if report["solver"] == "dense" else _ESTIMATE) + rounding:
            yield f"the error in the band is {true:.6g}, above the reported {objective['error']:.6g}"
        if objective["confirmed"] and objective["error"] > _ESTIMATE * true + rounding:
            yield f"the error in the band is only {true:.6g}, and reported as {objective['error']:.6g}"
    if errors["hinf"] is None:
        return
    rounding = 1e-12 * size if size else 1e-15
    at_peak = _error_at_peak(full, reduced, errors["peak_frequency"], unit)
    # Beside a rigid-body pole the response is so large that its last bit may exceed the error.
    gain_there = error_and_gain(full, reduced, errors["peak_frequency"] * unit)[1] if errors["peak_frequency"] else 0
    above = rounding + np.spacing(gain_there)
    if "peak_frequency" in errors["confirmed"] and at_peak < 0.99 * errors["hinf"] - above:
        yield f"the error at the peak's frequency is only {at_peak:.6g}, and reported as {errors['hinf']:.6g}"
    if not report["hsv"] or (objective and report["solver"] == "sparse" and report["error_lower_bound"] == 0):
        return  # it was resolved only in a band, and the error beyond that is a few samples
    true = peak_error(full, reduced, [(errors["peak_frequency"] or 0) * unit], bands)
    edges = [edge for band in bands[: len(errors["excluded_bands"])] for edge in band if 0 < abs(edge) < np.inf]
    floor, is_guaranteed = report["rounding_floor"], report["bound_kind"] == "guaranteed"
    claims = {
        f"the true error {true:.6g} is above the bound {bound:.6g}": true
        <= bound * (1 if is_guaranteed else _ESTIMATE),
        f"the true error {true:.6g} is above the exact {errors['hinf']:.6g}": errors["hinf_kind"] != "exact"
        or true <= errors["hinf"] * (1 + 1e-5) + rounding,
        f"the true error {true:.6g} is far above the sampled {errors['hinf']:.6g}": report["solver"] == "dense"
        or true <= errors["hinf"] * _ESTIMATE + rounding + floor,
        f"the true error {true:.6g} is above the theorem's bound": report["theorem_bound"] is None
        or not is_guaranteed
        or true <= 1.01 * report["theorem_bound"] + rounding + 100 * floor,
        f"the true error {true:.6g} is below the lower bound": true
        >= 0.999 * report["error_lower_bound"] - floor - rounding,
        f"the error is overstated: it is {true:.6g}": errors["hinf"]
        <= 1.01 * max(true, at_peak) + above + floor * (report["claims"]["errors.hinf"] != "solved"),
        "the verdict covers nothing": "hinf" not in errors["confirmed"] or true > 0 or not bands,
        "the figures contradict each other": errors["hinf"] <= bound
        and ("dc_gain" not in errors["confirmed"] or errors["dc_gain"] <= errors["hinf"] * (1 + 1e-8)),
        "a band is excluded at a low gain": all(
            error_and_gain(full, reduced, edge)[1] > 1e6 * (report["error_bound"] or errors["hinf"]) for edge in edges
        ),
    }
    yield from (claim for claim, holds in claims.items() if not holds)


def of_fit(data, result):
    report, fit = result.report, rational(result.model)
    yield from of_properties(fit, report)
    differences = np.array([value(fit, frequency) for frequency in data.frequencies.tolist()]) - data.values
    true = {
        "hinf": np.linalg.norm(differences, 2, axis=(1, 2)).max(),
        "rms": np.sqrt(np.mean(np.abs(differences) ** 2)),
    }
    for name, figure in true.items():
        if abs(figure - report["errors"][name]) > 1e-3 * figure + 1e-12 * np.abs(data.values).max():
            yield f"the {name} error is {figure:.6g}, and reported as {report['errors'][name]:.6g}"


def of_properties(model, report):
    """Stability and passivity, as `reduce`, `check` or `info` state them."""
    for name in ("stable", "passive"):
        if (report[name] is None) != (report["claims"][name] == "unknown"):
            yield f"{name} is {report[name]}, on the basis {report['claims'][name]}"
    if report["stable"] and not model.is_stable():
        yield "an unstable model is called stable"
    poles = model.rough_poles
    margins = 1 - np.abs(poles) if model.discrete else -poles.real / np.abs(poles).max(initial=1e-300)
    if report["stable"] is False and np.all(margins > 1e-2) and model.is_stable():
        yield "a clearly stable model is called unstable"
    if report["passive"] is not None:
        margin = _margin_of_passivity(model, report["model"]["port_kind"] == "scattering")
        if report["passive"] and (margin < (-1e-10 if report["stable"] else -1e-6) or np.any(margins < -1e-6)):
            yield f"a model that is called passive is not, by {-margin:.3g} of its gain"
        if not report["passive"] and report["stable"] and margin > 1e-3:
            yield "a clearly passive model is called not passive"


def of_info(model, report):
    yield from of_properties(model, report)
    if report["stable"] and report["proper"] and not (report["model"]["period"] or report["unstable_order"]):
        nothing = Rational(np.zeros((0, 0)), model.D[:0], model.D[:, :0], 0 * model.D, discrete=model.discrete)
        if not 0.99 * report["hinf_norm"] <= (true := peak_error(model, nothing)) <= 1.01 * report["hinf_norm"]:
            yield f"the peak gain is {true:.6g}, and reported as {report['hinf_norm']:.6g}"


def unclaimed(report, unit):
    """The ranges that a report leaves out."""
    bands = report["errors"]["excluded_bands"] + report["errors"]["rounding_bands"]
    return [(-np.inf if low is None else low * unit, np.inf if high is None else high * unit) for low, high in bands]


def error_in_band(full, reduced, report, unit):
    """A loss factor means nothing at negative frequencies."""
    low, high = (unit * edge for edge in report["provenance"]["options"]["band"])
    negative = (-np.inf, 0) if report["model"]["complex"] and report["stable"] is not True else (-np.inf, -high)
    outside = [(-low, low)] * bool(low) + [(high, np.inf), negative]
    hints = [low, high, (report.get("objective", {}).get("peak_frequency") or 0) * unit]
    return peak_error(full, reduced, hints, unclaimed(report, unit) + outside)


def _error_at_peak(full, reduced, frequency, unit):
    """An infinite frequency is approached by decades, since a descriptor model's rounding grows without limit."""
    if frequency is not None:
        return error_and_gain(full, reduced, frequency * unit)[0]
    speed = np.abs(np.append(full.rough_poles, reduced.rough_poles)).max(initial=1.0)
    return max(error_and_gain(full, reduced, speed * 10.0**decades)[0] for decades in (2, 4, 6))


def _margin_of_passivity(model, is_scattering):
    """The least real part on a sweep as a fraction of the gain, or what the gain lacks of 1."""
    poles = np.log(model.rough_poles[model.rough_poles != 0] + 0j) if model.discrete else model.rough_poles
    poles = poles[np.abs(poles) > 1e-5 * np.abs(poles).max(initial=0.0)]  # rounding places the others
    speeds = np.abs(poles) if poles.size else np.ones(1)
    top = np.pi if model.discrete else 100 * np.median(speeds)
    flanks = (np.abs(poles.imag)[:, None] + np.abs(poles.real)[:, None] * [-1, 1])[
        np.abs(poles.real) > 1e-6 * abs(poles)
    ]
    grid = np.append(np.geomspace(min(speeds.min(), top) / 100, top, 80), flanks[(flanks > 0) & (flanks < top)])
    values = [value(model, frequency) for frequency in (grid if model.is_real else np.append(grid, -grid)).tolist()]
    values = np.array([each for each in values if each is not None])
    gain = np.linalg.norm(values, 2, axis=(1, 2)).max()
    if is_scattering or model.D.shape[0] != model.D.shape[1]:
        return 1 - gain if is_scattering else -1.0
    return np.linalg.eigvalsh(values + values.conj().transpose(0, 2, 1)).min() / (2 * gain or 1)
