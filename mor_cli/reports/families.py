"""A family in a report: its key, and its rows."""

from typing import Any

from mor_cli.runtime.phrases import percent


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
