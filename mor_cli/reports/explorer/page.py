"""The explorer's content, script and styles as one file."""

import json
from html import escape
from importlib.resources import files
from string import Template

from mor_cli.reports import Report
from mor_cli.reports.escaping import plain


def explorer_page(name: str, content: Report) -> str:
    """The page for the model of this name. It loads nothing from elsewhere."""

    def asset(path: str) -> str:
        return files("mor_cli.reports.explorer").joinpath(path).read_text(encoding="utf-8")

    return Template(asset("page.html")).substitute(
        title=escape(plain(name)),
        licence=asset("uplot/LICENSE"),
        style=asset("uplot/uPlot.min.css") + asset("page.css"),
        library=asset("uplot/uPlot.iife.min.js"),
        # With no "<", no name can close the element that holds the content.
        content=json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=asset("charts.js") + asset("page.js"),
    )
