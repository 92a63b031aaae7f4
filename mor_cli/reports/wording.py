"""The phrases and figures of a report, shared by the terminal and the HTML page."""

import math
from typing import Any

from mor_cli.options.methods import METHODS
from mor_cli.reports import Report
from mor_cli.reports.escaping import plain
from mor_cli.reports.transients import is_in_time, record_rows, time_text
from mor_cli.runtime.phrases import FrequencyUnit, bands_text, counted, frequency_unit, listed, orders_text, percent
from mor_cli.tolerances import VANISHING_GAIN

Row = tuple[str, str]

_RECORDS = {"step": "step response", "impulse": "impulse response", "thermal": "thermal impedance"}
_MOST_MODES, _VISIBLE_SHIFT = 12, 1e-9
OBJECTIVES = {
    "band": "peak error",
    "weighted": "weighted peak error",
    "closed-loop": "peak change of the loop",
    "horizon": "L2 error of the impulse response",
    "relative": "peak relative error",
    "coprime": "peak error of the coprime factors",
    "h2": "H2 error",
    "family": "worst member's error over its peak gain",
    "loaded": "peak error under load",
    "per-output": "worst output's error over its own peak",
}


def number(value: float | None, missing: str = "–") -> str:
    return missing if value is None else f"{value:.3e}" if value else "0"


def by_step(report: Report, key: str) -> list[Any]:
    return report[key] if report["model"]["period"] else [report[key]]


def model_rows(report: Report) -> list[Row]:
    model = report["model"]
    dt = model["sample_time"]
    time = "continuous" if not dt else f"sample time {dt:g}" if dt > 0 else "discrete"
    traits = (
        [f"period {model['period']}"] * bool(model["period"])
        + ["with E"] * model["descriptor"]
        + ["complex"] * model["complex"]
        + [f"time in {model['time_unit']}"] * (model["time_unit"] != "seconds")
    )
    sizes = [
        counted(orders_text(report["full_order"]), "state"),
        counted(model["inputs"], "input"),
        counted(model["outputs"], "output"),
    ]
    ohms = ", ".join(f"{each:g}" for each in dict.fromkeys(model.get("reference_impedances", ())))
    traits += [f"{model['port_kind']} ports{f' at {ohms} Ω' * bool(ohms)}"] * bool(model.get("port_kind"))
    if is_in_time(report):
        low, high = (time_text(report, end) for end in model["time_range"])
        sizes[0], time = f"{model['samples']} times from {low} to {high}", _RECORDS[model["response_kind"]]
        steps = listed(f"{size:g}" for size in model["step_size"])
        traits = [f"driven by {steps}"] * (set(model["step_size"]) != {1})
    elif "samples" in model:
        low, high = (unit_of(report).text(end, 4) for end in model["frequency_range"])
        sizes[0], time = f"{model['samples']} frequencies from {low} to {high}", "measured"
    origin = ", ".join(filter(None, [model["format"], model["variable"]]))
    rows = [
        ("Model", f"{model['path']} ({origin})" if model["path"] else "given in Python"),
        ("", ", ".join([*sizes, time, *traits])),
    ]
    rows += parameter_rows(report)
    for label, names in (("Inputs", report["input_names"]), ("Outputs", report["output_names"])):
        shown = names if report["command"] == "info" else [*names[:4], *["…"] * (len(names) > 4)]
        rows += [(label, ", ".join(shown))] * bool(names)
    rows += [("" if k else "Left out", text) for k, text in enumerate(report.get("left_out", ()))]
    return [(label, plain(text)) for label, text in rows]


def note_rows(report: Report) -> list[Row]:
    return [("Note", plain(text)) for text in report["notes"]]


def stability_text(stable: bool | None) -> str:
    return {True: "stable", False: "not stable", None: "stability unknown"}[stable]


def reduced_stability_text(report: Report) -> str:
    if not (report["stable"] and "family" in report):
        return stability_text(report["stable"])
    return "stable for every value" if report["family"]["stability"] == "theorem" else "stable where sampled"


def result_rows(report: Report) -> list[Row]:
    kept = [f"{report['unstable_order']} kept exactly"] * bool(report["unstable_order"])
    if any(by_step(report, "algebraic_order")):
        kept.append(f"{orders_text(report['algebraic_order'])} algebraic")
    states = counted(orders_text(report["reduced_order"]), "state") + (f" ({', '.join(kept)})" if kept else "")
    method = "balanced realization" if report["command"] == "balance" else report["method"]
    method += f" ({report['variant']})" if report["variant"] else ""
    traits = [reduced_stability_text(report)] + ["passive"] * bool(report["passive"])
    method = report["variant"] if is_in_time(report) or "family" in report else f"by {method}"
    result = ("Result", f"{states}, {', '.join(traits)}, {method}")
    return [result, *_implied_rows(report), *_data_rows_of_result(report), *solver_rows(report)]


def _implied_rows(report: Report) -> list[Row]:
    implied = report.get("implied_options") or {}
    words = [f"--load {','.join(f'{ohms:g}' for ohms in implied['load'])}"] if "load" in implied else []
    words += ["--exact-dc"] * ("exact_dc" in implied)
    return [("Implied", f"{' '.join(words)}, for a SPICE file")] * bool(words)


def _data_rows_of_result(report: Report) -> list[Row]:
    if is_in_time(report):
        return record_rows(report)
    if "data" not in report or report["model"]["inputs"] != report["model"]["outputs"]:
        return []
    asked, reason = report["provenance"]["options"].get("passive"), report["data"]["reason"]
    action = "enforced" if report["passive"] else "not enforced"
    return [("Passivity", f"{action}, since {reason}" if asked is None else f"{action}, as asked; {reason}")]


def unit_of(report: Report) -> FrequencyUnit:
    """Of the report's frequencies."""
    model = report["model"]
    in_hertz = "band_unit" in report["provenance"]["options"] or (
        "samples" in model and model["time_unit"] == "seconds"
    )
    return frequency_unit(model["sample_time"], model["time_unit"], in_hertz)


def time_label(report: Report) -> str:
    model = report["model"]
    return "sample" if model["sample_time"] < 0 else f"time ({model['time_unit'].replace('seconds', 's')})"


def pole_title(report: Report) -> str:
    title = "Floquet multipliers" if report["model"]["period"] else "Fitted poles" if "data" in report else "Poles"
    return title + " (full: those that the solver resolved)" * (report["solver"] == "sparse")


def marked_frequencies(report: Report) -> list[float]:
    """Those that a plot must not miss: where the errors peak, and the ends of the band."""
    rows = report.get("results", [report])
    peaks = [(row.get(key) or {}).get("peak_frequency") for row in rows for key in ("errors", "objective")]
    return [frequency for frequency in (*peaks, *(report["provenance"]["options"].get("band") or ())) if frequency]


def accuracy_rows(report: Report) -> list[Row]:
    """The goal, the error between its bounds, and the other errors."""
    chain = "  ≤  ".join(f"{figure} ({caption})" for figure, caption in bound_chain(report))
    return [*goal_rows(report), (error_label(report), chain), *error_rows(report)]


def goal_rows(report: Report) -> list[Row]:
    """The objective, and the modes that were kept."""
    rows = []
    if objective := report.get("objective"):
        figures = [number(objective["error"], "unbounded" if report["errors"] else "not measured")]
        figures += ["(forecast)"] * (objective["error"] is not None and not objective["confirmed"])
        figures += [f"≤ {number(objective['bound'])} (bound)"] * (objective["bound"] is not None)
        figures += [f"against {number(objective['plain_bt_error'])} by plain bt"] * (
            objective["plain_bt_error"] is not None
        )
        rows.append(("Goal error", f"{' '.join(figures)}: {_objective_text(report)}"))
        rows += [("", f"rms {number(objective.get('rms'))}")] * ("rms" in objective)
    rows += worst_member_rows(report)
    if len(loops := report.get("loops", ())) > 1:
        stable, asked = (sum(bool(loop[key]) for loop in loops) for key in ("stable", "full_stable"))
        rows.append(("Loops", f"{stable} of {asked} stay stable; the worst is {report['worst_plant']}"))
    if modes := report.get("modes"):
        unit = unit_of(report)
        listed = [_mode_text(mode, unit.factor) for mode in modes[:_MOST_MODES]]
        rows.append(("Modes", f"{unit} (damping, share): {', '.join(listed)}{', …' * (len(modes) > _MOST_MODES)}"))
        if (shift := max(abs(mode["frequency_shift"] or 0) for mode in modes)) > _VISIBLE_SHIFT:
            rows.append(("", f"the natural frequencies moved by up to {percent(shift)}"))
        if report.get("counted_modes") is not None:
            rows.append(
                (
                    "",
                    f"a count on the stored matrices shows {report['counted_modes']} up to the band's top, and all "
                    "were found",
                )
            )
    return rows


def _objective_text(report: Report) -> str:
    objective = report["objective"]
    if "peak_time" not in objective:
        return OBJECTIVES[objective["kind"]] + _within(report)
    text = "peak error within the horizon" if objective["kind"] == "horizon" else OBJECTIVES[objective["kind"]]
    return f"{text}, at {time_text(report, objective['peak_time'])}"


def _mode_text(mode: Report, factor: float) -> str:
    if mode["share"] is None:
        return "0 (rigid)"
    damping = round(mode["damping_ratio"] or 0, 11) + 0
    return f"{mode['frequency'] * factor:.6g} ({percent(damping)}, {percent(mode['share'])})"


def _within(report: Report) -> str:
    band = report["provenance"]["options"].get("band")
    unit = unit_of(report)
    return (
        f" within {unit.text(band[0]) if band[0] and unit.name == 'Hz' else f'{band[0]:g}'} to "
        f"{unit.text(band[1] or float('inf'))}"
        if band
        else ""
    )


def solver_rows(report: Report) -> list[Row]:
    facts = [report["solver"]]
    if run := report.get("low_rank"):
        facts.append(f"{run['method']}, {counted(run['steps'], 'step')}, residual {max(run['residuals'].values()):.0e}")
    elif gramians := report.get("gramians"):
        facts.append(f"Gramian residuals up to {max(max(found['residuals']) for found in gramians.values()):.0e}")
    return [("Solver", ", ".join([*facts, f"{sum(report['timings'].values()):.2f} s"]))]


def bound_chain(report: Report) -> list[tuple[str, str]]:
    """The figures that bracket the H∞ error, each with its caption."""
    errors = report["errors"]
    has_lower_bound = report.get("error_bound") is not None or report.get("error_lower_bound")
    chain = [(number(report["error_lower_bound"]), "lower bound")] if has_lower_bound else []
    if errors:
        kind = "measured" if errors["hinf_kind"] == "exact" else "sampled"
        kind = f"at the data's {'times' if is_in_time(report) else 'frequencies'}" if "data" in report else kind
        is_forecast = errors["hinf"] is not None and "hinf" not in errors["confirmed"]
        chain.append((number(errors["hinf"], "unbounded"), "forecast" if is_forecast else kind))
    if report.get("error_bound") is not None:
        chain.append(
            (
                number(report["error_bound"]),
                "guaranteed bound" if report["bound_kind"] == "guaranteed" else "estimated bound",
            )
        )
    return chain


def error_label(report: Report) -> str:
    return "Peak error" if "data" in report else "L∞ error" if report["unstable_order"] else "H∞ error"


def error_rows(report: Report) -> list[Row]:
    errors = report["errors"]
    if not errors or errors["hinf"] is None:
        if errors and (bands := errors["excluded_bands"]):
            return [
                (
                    "",
                    "as it must be without damping; the goal error makes no claim "
                    f"{bands_text(bands, unit_of(report))}",
                ),
                *use_rows(report),
            ]
        return use_rows(report) if errors else [("", "not measured (--verify none)")]
    unit, frequency = unit_of(report), errors["peak_frequency"]
    shows = "method" in report and METHODS[report["method"]].shows
    peak = "at infinite frequency" if frequency is None else f"at {unit.text(frequency, 4)}"
    peak, size = (
        (f"at {time_text(report, errors['peak_time'])}", "largest value") if is_in_time(report) else (peak, "peak gain")
    )
    share = [] if errors["relative"] is None else [f"{100 * errors['relative']:.3g} % of the {size}"]
    within = [_within(report).strip()] if _within(report) and "objective" not in report else []
    if "family" in report:
        within.append("in the worst member")
    elif report["solver"] == "sparse" and "objective" in report and _within(report):
        within.append("and may be higher beyond the band, where it was only probed")
    if shows == "over_lower_bound" and report["over_lower_bound"] and "objective" not in report:
        within.append(f"{100 * (report['over_lower_bound'] - 1):.3g} % above what any model of this order could reach")
    names = {"rms": "rms", "h2": "H2", "dc_gain": "DC gain", "step_ise": "step ISE"}
    shown = [key for key in names if errors[key] is not None or (key == "h2" and errors["step_ise"] is not None)]
    forecasts = [names[key] for key in shown if errors[key] is not None and key not in errors["confirmed"]]
    others = [f"{names[key]} {number(errors[key], 'infinite')}" for key in shown]
    others += [f"(forecast: {', '.join(forecasts)})"] * bool(forecasts)
    hankel = [("", f"Hankel norm {number(errors['hankel'])}")] * (shows == "hankel")
    bands = errors["excluded_bands"]
    excluded = [("", f"no claim {bands_text(bands, unit)}, beside kept poles")] if bands else []
    return [
        ("", ", ".join([*share, peak, *within])),
        *excluded,
        *[("Other errors", "   ".join(others))] * bool(others),
        *hankel,
        *use_rows(report),
    ]


def use_rows(report: Report) -> list[Row]:
    """The worst output, the DC error and the loads."""
    errors, rows = report["errors"], []
    shares = {k: share for k, share in enumerate(errors["by_output"] or ()) if share is not None}
    if shares and report["model"]["outputs"] > 1:
        worst = max(shares, key=shares.__getitem__)
        name = plain(report["output_names"][worst]) if report["output_names"] else f"output {worst + 1}"
        rows.append(("Worst output", f"{name}: {percent(shares[worst])} of its own peak{_within(report)}"))
    if errors["dc_relative"] is not None:
        is_exact = errors["dc_relative"] < VANISHING_GAIN
        rows.append(("At DC", "exact" if is_exact else f"{percent(errors['dc_relative'])} of the DC gain"))
    if loads := sorted(
        errors.get("loaded") or (), key=lambda load: -math.inf if load["error"] is None else -load["error"]
    ):
        figures = [f"{number(load['error'], 'unbounded')} at {load['ohms']:g} Ω" for load in loads]
        rows.append(("Under load", ", ".join(figures) + _within(report)))
    return rows


def export_rows(report: Report) -> list[Row]:
    export = report.get("export", {})
    facts = [counted(export["elements"], "element")] if "elements" in export else []
    facts += [f"binaries for {', '.join(export['binaries'])}"] if export.get("binaries") else []
    if "discretization_error" in export:
        place = unit_of(report).text(export["discretization_frequency"], 4)
        facts.append(
            f"the step of {export['step']:g} s adds an error of {number(export['discretization_error'])}, at {place}"
        )
    if export:
        gap = export["relative_error"]
        facts.append(
            "not read back"
            if gap is None
            else f"read back within {gap:.0e} of the gain"
            if gap
            else "read back exactly"
        )
    return [("Export", ", ".join([export["format"], *facts])), *loop_rows(report)] if facts else []


def loop_rows(report: Report) -> list[Row]:
    """The margins of the loop with the full controller, and of the one that will run."""
    if not (margins := report.get("export", {}).get("margins")):
        return []

    def text(side: Report) -> str:
        gain, phase = (
            "unlimited" if side[key] is None else f"{side[key]:.3g}{unit}"
            for key, unit in (("gain_db", " dB"), ("phase_deg", "°"))
        )
        return f"gain {gain}, phase {phase}, modulus {side['modulus']:.3g}"

    return [("Margins", f"as designed: {text(margins['before'])}"), ("", f"as written:  {text(margins['after'])}")]


def property_rows(report: Report) -> list[Row]:
    model = report["model"]
    if "samples" in model:
        return [] if "data" not in report else record_rows(report) if is_in_time(report) else _data_rows(report)
    rows = [("Storage", f"{'sparse' if model['sparse'] else 'full'}, {model['nonzeros']:,} nonzeros in A")]
    if report["solver"] is None:
        return rows
    poles = (
        report["unstable_order"]
        and not report["stable"]
        and counted(report["unstable_order"], "unstable or marginal pole")
    )
    if "parameters" in model:
        proved = " and ".join(name for name in ("stable", "passive") if report[name])
        return [*rows, ("Stability", f"{proved} for every value" if proved else "not shown for the range; see --at")]
    rows.append(("Stability", poles or stability_text(report["stable"])))
    if report["passive"] is not None:
        rows.append(("Passivity", "passive" if report["passive"] else "not passive"))
    if model["descriptor"]:
        kind = ("causal", "noncausal") if model["sample_time"] else ("proper", "improper")
        rows.append(
            (
                "E",
                f"singular, index {report['index']}, {kind[not report['proper']]}" if report["index"] else "invertible",
            )
        )
    norms = f"H∞ {number(report['hinf_norm'])}" + (
        "" if model["period"] else f"   H2 {number(report['h2_norm'], 'infinite')}"
    )
    whole = not report["unstable_order"] and report["proper"]
    resolution = "as far as the sparse solver resolved it" if report["solver"] == "sparse" else "to working precision"
    return [
        *rows,
        ("Minimal", counted(orders_text(report["minimal_order"]), "state") + f", {resolution}"),
        ("Norms", norms + ("" if whole else "   (of the stable proper part)")),
    ]


def _data_rows(report: Report) -> list[Row]:
    data, order = report["data"], report["minimal_order"]
    found = f"{counted(order, 'state')}; more would fit only noise, of rms {number(data['noise'])}"
    return [
        ("Peak gain", number(report["hinf_norm"])),
        ("Passivity", data["reason"]),
        ("Order", "no low order leaves only noise; `mor explore` shows the error of each" if order is None else found),
    ]


def comparison_table(report: Report) -> list[list[str]]:
    """A heading row, then one row for each method and order. A star marks a sampled error."""
    if "data" in report:
        scores = [(row, row.get("objective") or row["errors"]) for row in report["results"]]
        return [["order", "method", "peak error", "rms error"]] + [
            [
                str(row["reduced_order"]),
                "fit" if is_in_time(report) else row["method"],
                number(score.get("hinf", score.get("error"))),
                number(score["rms"]),
            ]
            for row, score in scores
        ]
    if "parameters" in report["model"]:
        return [["order", "worst member's error", "stability"]] + [
            [str(row["reduced_order"]), number(row["family"]["error"]), reduced_stability_text(row)]
            for row in report["results"]
        ]
    has_goal = all("objective" in row for row in report["results"])
    table = [["order", "method", "bound", "H∞ error", "H2 error", "DC error", "goal error" if has_goal else "step ISE"]]
    for row in report["results"]:
        errors = row["errors"]
        figures = [number(errors["hinf"]) + "*" * (errors["hinf_kind"] == "sampled"), number(errors["h2"], "∞")]
        figures += [number(errors["dc_gain"]), number(row["objective"]["error"] if has_goal else errors["step_ise"])]
        table.append([orders_text(row["reduced_order"]), row["method"], number(row["error_bound"]), *figures])
    return table


def parameter_rows(report: dict[str, Any]) -> list[tuple[str, str]]:
    rows: list[tuple[str, str]] = []
    for each in report["model"].get("parameters", ()):
        low, high = each["range"]
        span = f"at {', '.join(f'{value:g}' for value in each['values'])}" if each["values"] else f"{low:g} to {high:g}"
        matrices = ", ".join(role for role in each["matrices"] if "Offset" not in role)
        rows.append(("" if rows else "Parameters", f"{each['name']}: {span}" + f", in {matrices}" * bool(matrices)))
    return rows


def worst_member_rows(report: dict[str, Any]) -> list[tuple[str, str]]:
    if not (family := report.get("family")) or not family["at"]:
        return []
    place = ", ".join(f"{name} = {value:.4g}" for name, value in family["at"].items())
    rows = [("Worst member", f"{place}, of {family['members_tested']} tested")]
    for each in family.get("members", ()):
        text = f"{family['parameters'][0]} = {each['value']:g}: {percent(each['error'])}"
        if each["left_out"] is not None:
            text += f"; left out {percent(each['left_out'])} (unreduced {percent(each['full_left_out'])})"
        rows.append(("" if rows[1:] else "Members", text))
    return rows
