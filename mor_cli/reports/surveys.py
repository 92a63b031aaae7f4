"""The properties that `mor info` lists, and the table of `mor compare`."""

from mor_cli.reports import Report
from mor_cli.reports.results import mode_rows, reduced_stability_text
from mor_cli.reports.wording import Row, is_in_time, number, record_rows, stability_text
from mor_cli.runtime.phrases import counted, listed, orders_text

_MOST_MULTIPLIERS = 4


def property_rows(report: Report) -> list[Row]:
    """What the analysis found. With --no-analysis, only the storage of a model's matrices is known."""
    model = report["model"]
    if "samples" in model:
        if "data" not in report:
            return []
        return record_rows(report) if is_in_time(report) else _measured_response_rows(report)
    rows = [("Storage", f"{'sparse' if model['sparse'] else 'full'}, {model['nonzeros']:,} nonzeros in A")]
    if report["solver"] is None:
        if report.get("stable") is not None:
            return rows + _stability_rows(report)
        return rows + ([("Passivity", "passive")] if report.get("passive") else [])
    return rows + (_family_rows(report) if "parameters" in model else _system_rows(report)) + mode_rows(report)


def _measured_response_rows(report: Report) -> list[Row]:
    data = report["data"]
    if report["minimal_order"] is None:
        order = "no low order leaves only noise; `mor explore` shows the error of each"
    else:
        order = (
            f"{counted(report['minimal_order'], 'state')}; more would fit only noise, of rms {number(data['noise'])}"
        )
    return [("Peak gain", number(report["hinf_norm"])), ("Passivity", data["reason"]), ("Order", order)]


def _family_rows(report: Report) -> list[Row]:
    proved = " and ".join(name for name in ("stable", "passive") if report[name])
    return [("Stability", f"{proved} for every value" if proved else "not shown for the range; see --at")]


def _stability_rows(report: Report) -> list[Row]:
    if report["unstable_order"] and not report["stable"]:
        rows = [("Stability", counted(report["unstable_order"], "unstable or marginal pole"))]
    else:
        rows = [("Stability", stability_text(report["stable"]))]
    if multipliers := [
        complex(*pair) for pair in report.get("multipliers", ()) if pair[0] is not None and pair[1] >= 0
    ]:
        texts = [f"{each.real:.7g}" + (f" ± {each.imag:.7g}i" if each.imag else "") for each in multipliers]
        rows.append(("Multipliers", f"up to {abs(multipliers[0]):.7g} in size: {listed(texts, _MOST_MULTIPLIERS)}"))
    if report["passive"] is not None:
        rows.append(("Passivity", "passive" if report["passive"] else "not passive"))
    return rows


def _system_rows(report: Report) -> list[Row]:
    """The stability, passivity, index, minimal order and norms of a single model."""
    rows = _stability_rows(report)
    if report["model"]["descriptor"]:
        rows.append(("E", _descriptor_text(report)))
    resolution = "as far as the sparse solver resolved it" if report["solver"] == "sparse" else "to working precision"
    rows.append(("Minimal", f"{counted(orders_text(report['minimal_order']), 'state')}, {resolution}"))
    norms = [f"H∞ {number(report['hinf_norm'])}"]
    if not report["model"]["period"]:
        norms.append(f"H2 {number(report['h2_norm'], 'infinite')}")
    if report["unstable_order"] or not report["proper"]:
        norms.append("(of the stable proper part)")
    return [*rows, ("Norms", "   ".join(norms))]


def _descriptor_text(report: Report) -> str:
    if not report["index"]:
        return "invertible"
    if report["model"]["sample_time"]:
        kind = "causal" if report["proper"] else "noncausal"
    else:
        kind = "proper" if report["proper"] else "improper"
    return f"singular, index {report['index']}, {kind}"


def comparison_table(report: Report) -> list[list[str]]:
    """A heading row, then one row for each method and order. A star marks a sampled error."""
    if "data" in report:
        return _table_of_fits(report)
    if "parameters" in report["model"]:
        return _table_of_families(report)
    return _table_of_reductions(report)


def _table_of_fits(report: Report) -> list[list[str]]:
    table = [["order", "method", "peak error", "rms error"]]
    for row in report["results"]:
        if objective := row.get("objective"):
            peak, rms = objective["error"], objective["rms"]
        else:
            peak, rms = row["errors"]["hinf"], row["errors"]["rms"]
        table.append([str(row["reduced_order"]), row["method"], number(peak), number(rms)])
    return table


def _table_of_families(report: Report) -> list[list[str]]:
    table = [["order", "worst member's error", "stability"]]
    for row in report["results"]:
        table.append([str(row["reduced_order"]), number(row["family"]["error"]), reduced_stability_text(row)])
    return table


def _table_of_reductions(report: Report) -> list[list[str]]:
    has_goal = all("objective" in row for row in report["results"])
    table = [["order", "method", "bound", "H∞ error", "H2 error", "DC error", "goal error" if has_goal else "step ISE"]]
    for row in report["results"]:
        errors = row["errors"]
        star = "*" if errors["hinf_kind"] == "sampled" else ""
        table.append(
            [
                orders_text(row["reduced_order"]),
                row["method"],
                number(row["error_bound"]),
                number(errors["hinf"]) + star,
                number(errors["h2"], "∞"),
                number(errors["dc_gain"]),
                number(row["objective"]["error"] if has_goal else errors["step_ise"]),
            ]
        )
    return table
