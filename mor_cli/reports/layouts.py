"""The rows on a post-layout netlist."""

from mor_cli.reports import Report
from mor_cli.reports.escaping import plain
from mor_cli.reports.wording import Row, note_rows, origin_row
from mor_cli.runtime.phrases import counted, frequency_unit, percent


def layout_rows(report: Report) -> list[Row]:
    """All that the report says, but for the verdicts of a check."""
    model = report["model"]
    counts = model["layout"]
    names = ("device", "resistor", "capacitor")
    sizes = [counted(counts[f"{name}s"], name) for name in names if counts[f"{name}s"]]
    rows = [origin_row(report), ("", ", ".join([*sizes, counted(model["inputs"], "terminal")]))]
    if "reduced_model" in report:
        rows.append(("Reduced", plain(str(report["reduced_model"]["path"]))))
    if elements := report.get("elements"):
        changes = (
            f"{name} {elements[name]['before']} → {elements[name]['after']}"
            for name in ("resistors", "capacitors", "nodes")
        )
        passivity = ", all positive" if report["passive"] else ""
        rows += [("R and C", f"{elements['before']} → {elements['after']}{passivity}"), ("", ", ".join(changes))]
    if report.get("errors"):
        rows += _error_rows(report)
    return rows + note_rows(report)


def _error_rows(report: Report) -> list[Row]:
    errors, unit = report["errors"], frequency_unit(0, in_hertz=True)
    low, high = map(unit.text, errors["band"])
    worst = max(errors["loaded"], key=lambda load: load["error"])
    place = f" at {unit.text(errors['peak_frequency'], 3)}" if errors["hinf"] else ""
    peak = percent(errors["hinf"]) + place
    rows = [
        ("Error", f"{peak}: the peak change of the scattering matrix"),
        ("", f"from {low} to {high}, with {worst['ohms']:g} Ω at each terminal"),
    ]
    if nets := [f"{plain(net['name'])} {percent(net['error'])}" for net in report["worst_nets"]]:
        rows.append(("Worst nets", ", ".join(nets)))
    if report["command"] == "reduce":
        accuracy = report["accuracy"]
        worst_text = f"; the worst is {plain(accuracy['where'])}" if accuracy["found"] else ""
        rows.append(("Accuracy", f"{percent(accuracy['found'])}, within {percent(accuracy['limit'])}{worst_text}"))
    return rows
