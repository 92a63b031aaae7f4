"""The rows on a reduced model: what it is, how large its errors are, and the file that it was exported to."""

import math

from mor_cli.options.methods import METHODS, Method
from mor_cli.reports import Report
from mor_cli.reports.escaping import plain
from mor_cli.reports.wording import (
    Row,
    by_step,
    is_in_time,
    number,
    option,
    record_rows,
    rows_under,
    stability_text,
    time_text,
    unit_of,
)
from mor_cli.runtime.phrases import bands_text, counted, orders_text, percent
from mor_cli.tolerances import VANISHING_GAIN

OBJECTIVES = {
    "band": "peak error",
    "weighted": "weighted peak error",
    "closed-loop": "first-order change of the loop",
    "horizon": "L2 error of the impulse response",
    "relative": "peak relative error",
    "coprime": "peak error of the coprime factors",
    "h2": "H2 error",
    "family": "worst member's error over its peak gain",
    "loaded": "peak error under load",
    "per-output": "worst output's error over its own peak",
    "per-input": "worst input's error over its own peak",
    "per-signal": "worst output's or input's error over its own peak",
}
_OTHER_ERRORS = {"rms": "rms", "h2": "H2", "dc_gain": "DC gain", "step_ise": "step ISE"}
_MOST_MODES = 8
_MODE_COLUMN = 11
# A mode with a larger damping ratio makes no peak.
_RESONANT = 0.5**0.5
_OF_STATES = {
    "free_response": "in the response to the initial state",
    "free_response_in_band": "in that response, within the band",
    "kept_states": "in the worst of the kept states",
    "state": "in the whole state",
}
# A natural frequency that moved by less than this share has moved only by rounding.
_VISIBLE_SHIFT = 1e-9
# A damping ratio is rounded to so many decimals, so that an undamped mode shows 0.
_DAMPING_DECIMALS = 11


def result_rows(report: Report) -> list[Row]:
    """The reduced model, and how it was made."""
    return [headline_row(report), *_implied_rows(report), *_fit_rows(report), *solver_rows(report)]


def headline_row(report: Report) -> Row:
    """The reduced model's order, its stability and passivity, and the method."""
    facts = [_states_text(report), reduced_stability_text(report)]
    if report["passive"]:
        facts.append("passive")
    return "Result", ", ".join([*facts, _method_text(report)])


def _states_text(report: Report) -> str:
    states = counted(orders_text(report["reduced_order"]), "state")
    kept = []
    if report["unstable_order"] and (_keeps_poles(report) or not report["stable"]):
        kept.append(f"{report['unstable_order']} {'kept exactly' if _keeps_poles(report) else 'unstable or marginal'}")
    if any(by_step(report, "algebraic_order")):
        kept.append(f"{orders_text(report['algebraic_order'])} algebraic")
    return f"{states} ({', '.join(kept)})" if kept else states


def _keeps_poles(report: Report) -> bool:
    """Whether the result's unstable and marginal poles are copies of the model's."""
    return "data" not in report and not method_of(report).takes_all_poles


def method_of(report: Report) -> Method:
    """A fit or a family has a method of its own, which stands in for the default one."""
    return METHODS.get(report.get("method", ""), METHODS["bt"])


def _method_text(report: Report) -> str:
    variant = report["variant"]
    if is_in_time(report) or "family" in report:
        return str(variant)
    method = "balanced realization" if report["command"] == "balance" else report["method"]
    return f"by {method} ({variant})" if variant else f"by {method}"


def reduced_stability_text(report: Report) -> str:
    if not (report["stable"] and "family" in report):
        return stability_text(report["stable"])
    return "stable for every value" if report["family"]["stability"] == "theorem" else "stable where sampled"


def _implied_rows(report: Report) -> list[Row]:
    """What the user did not ask for: the options that writing a circuit implies, and what an accuracy chose."""
    implied = report.get("implied_options") or {}
    words = []
    if implied.get("accuracy"):
        words.append(f"--accuracy {implied['accuracy']:g}")
    if implied.get("load"):
        words.append(f"--load {','.join(f'{ohms:g}' for ohms in implied['load'])}")
    if implied.get("exact_dc"):
        words.append("--exact-dc")
    rows = [("Implied", f"{' '.join(words)}, for a SPICE file")] if words else []
    return [*rows, *rows_under("Chosen", report.get("chosen", ()))]


def _fit_rows(report: Report) -> list[Row]:
    """What a fit found in its data: the noise of a record in time, or why passivity was or was not enforced."""
    if is_in_time(report):
        return record_rows(report)
    if "data" not in report or report["model"]["inputs"] != report["model"]["outputs"]:
        return []
    reason = report["data"]["reason"]
    action = "enforced" if report["passive"] else "not enforced"
    if option(report, "passive") is None:
        return [("Passivity", f"{action}, since {reason}")]
    return [("Passivity", f"{action}, as asked; {reason}")]


def solver_rows(report: Report) -> list[Row]:
    facts = [report["solver"]]
    if run := report.get("low_rank"):
        facts.append(f"{run['method']}, {counted(run['steps'], 'step')}, residual {max(run['residuals'].values()):.0e}")
    elif gramians := report.get("gramians"):
        facts.append(f"Gramian residuals up to {max(max(found['residuals']) for found in gramians.values()):.0e}")
    return [("Solver", ", ".join([*facts, f"{sum(report['timings'].values()):.2f} s"]))]


def accuracy_rows(report: Report) -> list[Row]:
    """The goal, the error between its bounds, and the other errors."""
    chain = "  ≤  ".join(f"{figure} ({caption})" for figure, caption in bound_chain(report))
    return [*goal_rows(report), (error_label(report), chain), *error_rows(report)]


def goal_rows(report: Report) -> list[Row]:
    """The error by the goal's own measure, and the members, loops or modes that the goal is about."""
    return [
        *_share_rows(report),
        *_objective_rows(report),
        *_member_rows(report),
        *_plant_rows(report),
    ]


def _share_rows(report: Report) -> list[Row]:
    """The accuracy that a reduction has reached. That of a check stands among its verdicts."""
    if report["command"] != "reduce" or not (accuracy := report.get("accuracy")):
        return []
    text = f"{percent(accuracy['found'])}, within {percent(accuracy['limit'])}"
    worst = f"; the worst is {plain(accuracy['where'])}" if accuracy["found"] else ""
    if "beyond its noise" not in accuracy["where"]:
        return [("Accuracy", text + worst)]
    gap = f"up to {percent(_largest_gap(report))} off the data"
    if not accuracy["found"]:
        return [("Accuracy", f"{gap}, which scatter that much; beyond that, within {percent(accuracy['limit'])}")]
    return [("Accuracy", f"{gap}, with their scatter; beyond that, {text}{worst}")]


def _largest_gap(report: Report) -> float:
    """A fit's largest share with the noise left in: of the value at each point, or else of a channel's peak."""
    errors, objective = report["errors"], report.get("objective") or {}
    shares = [*(errors["by_output"] or ()), *(errors["by_input"] or ())]
    if not objective:  # or else the plain error may lie outside the goal's band or horizon
        shares.append(errors["relative"])
    if objective.get("kind") == "relative":
        shares.append(objective["error"])
    return max((share for share in shares if share is not None), default=0.0)


def _objective_rows(report: Report) -> list[Row]:
    if not (objective := report.get("objective")):
        return []
    figures = [number(objective["error"], "unbounded" if report["errors"] else "not measured")]
    if objective["error"] is not None and not objective["confirmed"]:
        figures.append("(forecast)")
    if objective["bound"] is not None:
        figures.append(f"≤ {number(objective['bound'])} (bound)")
    if objective["plain_bt_error"] is not None:
        figures.append(f"against {number(objective['plain_bt_error'])} by plain bt")
    rows = [("Goal error", f"{' '.join(figures)}: {_objective_text(report)}")]
    if "rms" in objective:
        rows.append(("", f"rms {number(objective['rms'])}"))
    return rows


def _objective_text(report: Report) -> str:
    objective = report["objective"]
    if "peak_time" not in objective:
        return OBJECTIVES[objective["kind"]] + _within_band(report)
    text = "peak error within the horizon" if objective["kind"] == "horizon" else OBJECTIVES[objective["kind"]]
    return f"{text}, at {time_text(report, objective['peak_time'])}"


def _within_band(report: Report) -> str:
    """Words to append, such as " within 0 to 50 rad/s". They are empty if no band was given."""
    if not (band := option(report, "band")):
        return ""
    low, high = band
    unit = unit_of(report)
    # In hertz, each end has a prefix of its own.
    start = unit.text(low) if low and unit.name == "Hz" else f"{low:g}"
    return f" within {start} to {unit.text(high or math.inf)}"


def _member_rows(report: Report) -> list[Row]:
    """A family's worst member, and for a sweep the error of each model that was given."""
    family = report.get("family")
    if not family or not family["at"]:
        return []
    place = ", ".join(f"{name} = {value:.4g}" for name, value in family["at"].items())
    members = []
    for member in family.get("members", ()):
        text = f"{family['parameters'][0]} = {member['value']:g}: {percent(member['error'])}"
        if member["left_out"] is not None:
            text += f"; left out {percent(member['left_out'])} (unreduced {percent(member['full_left_out'])})"
        members.append(text)
    return [("Worst member", f"{place}, of {family['members_tested']} tested"), *rows_under("Members", members)]


def _plant_rows(report: Report) -> list[Row]:
    """The exact change of a controller's loop, and how many of several loops that were stable still are."""
    loops = report.get("loops", ())
    rows = []
    if loops and report["errors"]:
        change = number(report["errors"]["closed_loop"], "unbounded")
        rows.append(("Closed loop", f"{change}: peak change of the sensitivity"))
    if len(loops) < 2:
        return rows
    stable = [loop for loop in loops if loop["stable"]]
    stable_before = [loop for loop in loops if loop["full_stable"]]
    return [
        *rows,
        ("Loops", f"{len(stable)} of {len(stable_before)} stay stable; the worst is {report['worst_plant']}"),
    ]


def mode_rows(report: Report, is_brief: bool = False) -> list[Row]:
    """A table of the modes that resonate most, how far they moved, and whether any were missed.

    If it `is_brief`, only a method that selects modes gets the table.
    """
    modes = report.get("modes", ())
    flexible = [mode for mode in modes if mode["share"] is not None]
    if not method_of(report).selects_modes:
        low, high = option(report, "band") or (0, None)
        flexible = [mode for mode in flexible if low <= mode["frequency"] <= (high or math.inf)]
        flexible = [mode for mode in flexible if abs(mode["damping_ratio"] or 0) < _RESONANT]
        if is_brief:
            return _strongest_mode_rows(report, flexible)
    shown = sorted(sorted(flexible, key=lambda mode: -mode["share"])[:_MOST_MODES], key=lambda mode: mode["frequency"])
    unit = unit_of(report)
    table = [(str(unit), "damping", "share"), *(_mode_cells(mode, unit.factor) for mode in shown)]
    lines = ["".join(cell.rjust(_MODE_COLUMN) for cell in row) for row in table] if shown else []
    if rigid := sum(mode["share"] is None for mode in modes):
        lines.append(counted(rigid, "rigid-body mode"))
    if len(flexible) > len(shown):
        lines.append(f"and {len(flexible) - len(shown)} more, which --json lists")
    if (shift := max((abs(mode["frequency_shift"] or 0) for mode in modes), default=0)) > _VISIBLE_SHIFT:
        lines.append(f"the natural frequencies moved by up to {percent(shift)}")
    if modes and (count := report.get("counted_modes")) is not None:
        lines.append(f"a count on the stored matrices shows {count} up to the band's top, and all were found")
    return rows_under("Modes", lines)


def _strongest_mode_rows(report: Report, modes: list[Report]) -> list[Row]:
    if not modes:
        return []
    mode = max(modes, key=lambda mode: mode["share"])
    text = f"{unit_of(report).text(mode['frequency'], 4)}, {_mode_cells(mode, 1.0)[1]} damped"
    return [("Modes", f"{text}; the strongest of {len(modes)}" if len(modes) > 1 else text)]


def _mode_cells(mode: Report, factor: float) -> tuple[str, str, str]:
    damping = round(mode["damping_ratio"] or 0, _DAMPING_DECIMALS) or 0  # never −0
    return f"{mode['frequency'] * factor:.6g}", percent(damping), percent(mode["share"])


def _state_rows(report: Report) -> list[Row]:
    """The shares by which the free response and the states are off."""
    errors = report["errors"]
    shares = [(name, errors[name]) for name in _OF_STATES if name in errors]
    return rows_under(
        "States",
        (f"{percent(share) if share is not None else 'unbounded'} {_OF_STATES[name]}" for name, share in shares),
    )


def error_label(report: Report) -> str:
    if "data" in report:
        return "Peak error"
    return "L∞ error" if report["unstable_order"] else "H∞ error"


def bound_chain(report: Report) -> list[tuple[str, str]]:
    """The H∞ error and the figures that bracket it, in ascending order, each with its caption."""
    has_bound = report.get("error_bound") is not None
    chain = []
    if has_bound or report.get("error_lower_bound"):
        chain.append((number(report["error_lower_bound"]), "lower bound"))
    if report["errors"]:
        chain.append((number(report["errors"]["hinf"], "unbounded"), _error_caption(report)))
    if has_bound:
        caption = "guaranteed bound" if report["bound_kind"] == "guaranteed" else "estimated bound"
        chain.append((number(report["error_bound"]), caption))
    return chain


def _error_caption(report: Report) -> str:
    """How the H∞ error was found."""
    errors = report["errors"]
    if errors["hinf"] is not None and "hinf" not in errors["confirmed"]:
        return "forecast"
    if "data" in report:
        return "at the data's times" if is_in_time(report) else "at the data's frequencies"
    return "measured" if errors["hinf_kind"] == "exact" else "sampled"


def error_rows(report: Report) -> list[Row]:
    """All that follows the H∞ error: where it peaks, where no claim is made, and the other measures."""
    errors = report["errors"]
    if not errors:
        return [("", "not measured (--verify none)")]
    excluded = errors["excluded_bands"] and bands_text(errors["excluded_bands"], unit_of(report))
    rows = []
    if errors["hinf"] is not None:
        rows.append(("", _peak_text(report)))
        if excluded:
            rows.append(("", f"no claim {excluded}, beside kept poles"))
        rows += _other_error_rows(report)
    elif excluded:
        rows.append(("", f"as it must be without damping; the goal error makes no claim {excluded}"))
    return rows + _use_rows(report) + _state_rows(report)


def _method_shows(report: Report) -> str | None:
    """The figure that the method is made to keep small, if that is not one of the usual errors."""
    return method_of(report).shows


def _peak_text(report: Report) -> str:
    """The peak error as a share of the gain, and where it lies."""
    errors = report["errors"]
    has_goal = "objective" in report
    band = _within_band(report).strip()
    facts = []
    if errors["relative"] is not None:
        size = "largest value" if is_in_time(report) else "peak gain"
        facts.append(f"{100 * errors['relative']:.3g} % of the {size}")
    if is_in_time(report):
        facts.append(f"at {time_text(report, errors['peak_time'])}")
    elif errors["peak_frequency"] is None:
        facts.append("at infinite frequency")
    else:
        facts.append(f"at {unit_of(report).text(errors['peak_frequency'], 4)}")
    if band and not has_goal:
        facts.append(band)
    if "family" in report:
        facts.append("in the worst member")
    elif band and has_goal and report["solver"] == "sparse":
        facts.append("and may be higher beyond the band, where it was only probed")
    if _method_shows(report) == "over_lower_bound" and report["over_lower_bound"] and not has_goal:
        facts.append(f"{100 * (report['over_lower_bound'] - 1):.3g} % above what any model of this order could reach")
    return ", ".join(facts)


def _other_error_rows(report: Report) -> list[Row]:
    errors = report["errors"]
    figures, forecasts = [], []
    for key, name in _OTHER_ERRORS.items():
        if errors[key] is not None:
            figures.append(f"{name} {number(errors[key])}")
            if key not in errors["confirmed"]:
                forecasts.append(name)
        elif key == "h2" and errors["step_ise"] is not None:  # the two are computed together, so it was not skipped
            figures.append(f"{name} infinite")
    if forecasts:
        figures.append(f"(forecast: {', '.join(forecasts)})")
    rows = [("Other errors", "   ".join(figures))] if figures else []
    if _method_shows(report) == "hankel":
        rows.append(("", f"Hankel norm {number(errors['hankel'])}"))
    return rows


def _use_rows(report: Report) -> list[Row]:
    """The errors that a user of the model would meet: in the worst output and input, at DC, and under load."""
    errors = report["errors"]
    rows = []
    worst = {side: found for side in ("output", "input") if (found := _worst_signal(report, side))}
    if worst:
        side, text = next(iter(worst.items()))
        text += f" of its own peak{_within_band(report)}"
        rows.append((f"Worst {side}", f"{text}; of the inputs, {worst['input']}" if len(worst) > 1 else text))
    if errors["dc_relative"] is not None:
        is_exact = errors["dc_relative"] < VANISHING_GAIN
        rows.append(("At DC", "exact" if is_exact else f"{percent(errors['dc_relative'])} of the DC gain"))
    if loads := errors.get("loaded"):
        worst_first = sorted(loads, key=lambda load: -math.inf if load["error"] is None else -load["error"])
        figures = [f"{number(load['error'], 'unbounded')} at {load['ohms']:g} Ω" for load in worst_first]
        rows.append(("Under load", ", ".join(figures) + _within_band(report)))
    return rows


def _worst_signal(report: Report, side: str) -> str | None:
    """The output or the input with the largest error over its own peak, and that share, if there are several."""
    shares = {k: share for k, share in enumerate(report["errors"][f"by_{side}"] or ()) if share is not None}
    if not shares or report["model"][f"{side}s"] == 1:
        return None
    worst, names = max(shares, key=shares.__getitem__), report[f"{side}_names"]
    return f"{plain(names[worst]) if names else f'{side} {worst + 1}'}: {percent(shares[worst])}"


def marked_frequencies(report: Report) -> list[float]:
    """The frequencies that a plot must not miss: where the errors peak, and then the ends of the band."""
    rows = report.get("results", [report])
    peaks = [(row.get(key) or {}).get("peak_frequency") for row in rows for key in ("errors", "objective")]
    return [frequency for frequency in (*peaks, *(option(report, "band") or ())) if frequency]


def export_rows(report: Report) -> list[Row]:
    """What the file for a simulator holds, and how closely it was read back."""
    if not (export := report.get("export")):
        return []
    facts = [export["format"]]
    if "elements" in export:
        facts.append(counted(export["elements"], "element"))
    if export.get("binaries"):
        facts.append(f"binaries for {', '.join(export['binaries'])}")
    if "discretization_error" in export:
        error = number(export["discretization_error"])
        place = unit_of(report).text(export["discretization_frequency"], 4)
        facts.append(f"the step of {export['step']:g} s adds an error of {error}, at {place}")
    if (gap := export["relative_error"]) is None:
        facts.append("not read back")
    else:
        facts.append(f"read back within {gap:.0e} of the gain" if gap else "read back exactly")
    return [("Export", ", ".join(facts)), *margin_rows(report)]


def margin_rows(report: Report) -> list[Row]:
    """The margins of the loop with the full controller, and of the one that will run."""
    if not (margins := report.get("export", {}).get("margins")):
        return []
    before, after = _margins_text(margins["before"]), _margins_text(margins["after"])
    return rows_under("Margins", [f"as designed: {before}", f"as written:  {after}"])


def _margins_text(margins: Report) -> str:
    gain = "unlimited" if margins["gain_db"] is None else f"{margins['gain_db']:.3g} dB"
    phase = "unlimited" if margins["phase_deg"] is None else f"{margins['phase_deg']:.3g}°"
    return f"gain {gain}, phase {phase}, modulus {margins['modulus']:.3g}"


def network_table(network: Report) -> list[list[str]]:
    """A heading row, then the series resistance if there is one, and each stage. A Foster stage has a time constant."""
    table = [["stage", "R", "C", "R·C in s"]]
    if network["series"]:
        table.append(["0", f"{network['series']:.6e}", "", ""])
    for k, (R, C) in enumerate(zip(network["R"], network["C"]), 1):
        if R is None:
            table.append([str(k), "open", f"{C:.6e}", ""])
        else:
            table.append([str(k), f"{R:.6e}", f"{C:.6e}", f"{R * C:.6e}"])
    return table if network["kind"] == "foster" else [row[:-1] for row in table]
