"""The errors in each output, at DC and under load, held to the true transfer functions."""

import numpy as np

from tests.trials.campaign.judge import error_and_gain, peak_error, value

# These come from a sweep, and are held to the truth within this factor.
_SAMPLED = 1.05
_GOALS = ({"per_output": True}, {"exact_dc": True}, {"relative": True}, {"per_output": True, "exact_dc": True})


class Seen:
    """A function of a model's values, in the place of the model."""

    def __init__(self, model, function):
        self._model, self._function = model, function
        self.discrete, self.is_real, self.rough_poles = model.discrete, model.is_real, model.rough_poles
        self.D = np.zeros(function(model.D + 1j).shape)

    def at(self, point):
        found = self._model.at(point)
        if found is None:
            return None
        return self._function(np.array(found, complex).reshape(self._model.D.shape) + self._model.D).ravel().tolist()


def with_use_goal(model, request, seed):
    """One in four of the plain requests by balanced truncation gets a goal of use."""
    random = np.random.default_rng([seed, 1])
    is_plain = request.get("method", "bt") == "bt" and set(request) <= {"order", "method", "solver", "band", "passive"}
    if not (is_plain and "order" in request and random.random() < 0.25) or model.period or not model.order:
        return request
    if model.ports:
        return request | {"load": 10 ** random.uniform(-1, 1, random.integers(1, 3)), "exact_dc": random.random() < 0.5}
    return request | _GOALS[random.integers(len(_GOALS))]


def of_use(full, reduced, report):
    """Yields the claims that are false. Beside kept poles the shares are those of a part, which has no true form."""
    errors, options, unit = report["errors"], report["provenance"]["options"], abs(report["model"]["sample_time"]) or 1
    if full.is_real and not reduced.is_real and not report["model"]["complex"]:
        yield "the result of a real model is complex"
    if not (report["stable"] and errors["hinf"]) or report["model"]["period"] or report["algebraic_order"]:
        return
    if errors["rounding_bands"] or errors["excluded_bands"] or not (report["hsv"] or options.get("band")):
        return
    low, high = (unit * (end if end is not None else np.inf) for end in options.get("band") or (0, None))
    outside = [(-low, low)] * bool(low) + [(high, np.inf), (-np.inf, -high)] * (high < np.inf)
    # A surrogate does not resolve an output that is far smaller than the largest.
    floor = 1e-11 * errors["hinf"] / errors["relative"] + report["rounding_floor"]

    # A light load leaves the peak of the error near its place, and that can be far narrower than any resonance.
    hints = [each for each in (low, high, unit * (errors["peak_frequency"] or np.inf)) if each < np.inf]

    def peak(first, second):
        return peak_error(first, second, hints, outside)

    for k, share in enumerate(errors["by_output"]):
        rows = [Seen(each, lambda values, k=k: values[[k]]) for each in (full, reduced)]
        error, gain = peak(*rows), peak(rows[0], Seen(full, lambda values: 0 * values[:1]))
        if share is not None and abs(share * gain - error) > (_SAMPLED - 1) * error + floor:
            yield f"output {k + 1} is off by {error / gain:.6g} of its peak, and reported as {share:.6g}"
    for load in errors.get("loaded", ()):
        ohms = load["ohms"] * np.eye(len(full.D))
        error = peak(*(Seen(each, lambda Z, R=ohms: (Z - R) @ np.linalg.inv(Z + R)) for each in (full, reduced)))
        if abs(load["error"] - error) > (_SAMPLED - 1) * error + 1e-9:
            yield f"at {load['ohms']:g} ohms the error is {error:.6g}, and reported as {load['error']:.6g}"
    if options.get("exact_dc") and value(full, 0.0) is not None:
        error, gain = error_and_gain(full, reduced, 0.0)
        if error > 1e-7 * gain + floor:
            yield f"the DC gain is off by {error / gain:.3g} of itself, and was to be exact"
