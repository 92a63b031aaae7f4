"""The report as one self-contained page."""

import base64
from html import escape

from mor_cli.reports import Report, to_json, wording
from mor_cli.reports.escaping import plain
from mor_cli.reports.layouts import layout_rows
from mor_cli.reports.results import accuracy_rows, mode_rows, network_table, result_rows, solver_rows
from mor_cli.reports.surveys import comparison_table, property_rows
from mor_cli.reports.transients import signal_rows
from mor_cli.runtime.phrases import orders_text

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1f24; max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.4rem; overflow-wrap: anywhere }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .15rem 1.2rem .15rem 0; white-space: pre-wrap }
img { width: 100% } pre { overflow: auto; font-size: 12px }
.warning, .fail { border-left: 4px solid #d55e00; background: #fdf1e8; padding: .3rem .8rem }
.pass { border-left: 4px solid #009e73; background: #e9f7f2; padding: .3rem .8rem }
"""


def summary(report: Report) -> str:
    """The report's figures and warnings, as a fragment of a page."""
    rows = (f"<tr><th>{_text(label)}</th><td>{_text(text)}</td></tr>" for label, text in _summary_rows(report))
    body = ["<table>", *rows, "</table>"]
    if network := report.get("export", {}).get("network"):
        body.append(_table(network_table(network)))
    elif "results" in report:
        body.append(_table(comparison_table(report)))
    for check in report.get("checks", []):
        verdict = "pass" if check["passed"] else "fail"
        body.append(f'<p class="{verdict}"><b>{verdict}:</b> {_text(check["message"])}</p>')
    body += [f'<p class="warning"><b>warning:</b> {_text(warning)}</p>' for warning in report["warnings"]]
    return "".join(body)


def _summary_rows(report: Report) -> list[wording.Row]:
    if "layout" in report["model"]:
        return layout_rows(report)
    rows = wording.model_rows(report)
    if report["command"] == "info":
        rows += property_rows(report)
    elif "method" in report:
        rows += result_rows(report)
    elif "reduced_model" in report:
        rows.append(("Reduced", f"{report['reduced_model']['path']}, {orders_text(report['reduced_order'])} states"))
    elif "signal" not in report:
        rows += solver_rows(report)
    is_only_simulated = "signal" in report and not report.get("errors")
    if "errors" in report and not is_only_simulated:
        rows += accuracy_rows(report) + mode_rows(report)
    return rows + signal_rows(report) + wording.note_rows(report)


def html_page(report: Report, picture: bytes | None) -> str:
    """`picture` is an SVG image."""
    title = _text(f"mor {report['command']}: {report['model']['path']}")
    source = f"data:image/svg+xml;base64,{base64.b64encode(picture or b'').decode()}"
    image = f'<img alt="The responses and their errors"\n src="{source}">' if picture else ""
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{title}</title><style>{_STYLE}</style>
</head>
<body>
<h1>{title}</h1>
{summary(report)}
{image}
<details><summary>The full report</summary><pre>{escape(to_json(report))}</pre></details>
</body>
</html>
"""


def _table(table: list[list[str]]) -> str:
    heading, *lines = table
    return "".join(["<table>", _row("th", heading), *(_row("td", line) for line in lines), "</table>"])


def _row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"


def _text(text: str) -> str:
    return escape(plain(text))
