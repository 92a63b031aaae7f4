"""Writes the tables of docs/support.md from the support table: python -m tests.pipeline.support_page."""

from pathlib import Path

from mor_cli.exports import export_for
from mor_cli.options import flag
from mor_cli.options.methods import METHODS
from mor_cli.pipeline import support

PAGE = Path(__file__).parents[2] / "docs" / "support.md"
# What stands above it is written by hand.
MARK = "<!-- The rest of this page is written by python -m tests.pipeline.support_page. -->\n"
FORMATS = (".cir", ".c", ".fmu", ".mo", ".pch")
COMMANDS = ("reduce", "check", "compare", "explore", "hsv", "balance", "simulate", "info", "convert")


def spelled(names):
    return ", ".join(f"`{name if name in METHODS or name in COMMANDS else flag(name)}`" for name in names) or "none"


def table(heading, *rows):
    return "".join(f"| {' | '.join(row)} |\n" for row in (heading, ["---"] * len(heading), *rows))


def by_kind(title, names, taken):
    """Names that the same kinds take share a row."""
    # The two narrower kinds stand first in the support table, and last here.
    kinds, groups = support.KINDS[2:] + support.KINDS[1::-1], {}
    for name in names:
        groups.setdefault(tuple("yes" if name in taken(kind) else "" for kind in kinds), []).append(name)
    rows = sorted(groups.items(), key=lambda group: [not cell for cell in group[0]])
    return table([title, *(kind.name for kind in kinds)], *([spelled(names), *cells] for cells, names in rows))


def tables():
    kinds, exports = support.KINDS, {extension: export_for(Path(f"x{extension}")) for extension in FORMATS}
    options = sorted(set().union(*(kind.options for kind in kinds)))
    needs = [[spelled([name]), need.what] for name, need in support.NEEDS.items()]
    needs += [
        [f"{spelled([name])}, for a {kind.name}", need.what] for kind in kinds for name, need in kind.needs.items()
    ]
    needs += [[spelled([name]), spelled([other])] for name, other in support.REQUIRES.items()]
    everywhere = spelled(sorted(support.EVERY_KIND - support.EXPORT_OPTIONS - {"port_kind"}))
    layouts = support.LAYOUTS
    of_layouts = f"Of those, a {layouts.name} takes only {spelled(sorted(support.EVERY_KIND - layouts.lacks))}."
    sections = {
        "Commands": by_kind("command", COMMANDS, lambda kind: kind.commands),
        "Methods": by_kind("method", METHODS, lambda kind: () if kind.route else (*kind.methods, *kind.aliases)),
        "Options by kind of model": f"Every kind takes {everywhere}. {of_layouts}\n\n"
        + by_kind("option", options, lambda kind: kind.options),
        "Options by method": "Every method takes an order or a tolerance, `--passive`, `--solver`, `--verify` and "
        "`--offset`.\n\n"
        + table(
            ["method", "also takes"], *([f"`{name}`", spelled(sorted(each.options))] for name, each in METHODS.items())
        ),
        "Conditions": table(["this", "needs"], *needs)
        + f"\nA model with [delays at its signals](delays.md) takes none of {spelled(sorted(support.NOT_WITH_DELAYS))}"
        + ".\n\n"
        + table(
            ["any of", "does not combine with", "because"],
            *([spelled(sorted(first)), spelled(sorted(second)), reason] for first, second, reason in support.CONFLICTS),
        ),
        "Exports": table(
            ["kind of model", "formats for simulators"], *([kind.name, kind.exports] for kind in [*kinds[2:], kinds[0]])
        )
        + "\n"
        + table(
            ["file", "holds parameters", "takes"],
            *(
                [f"`{extension}`", "yes" if export.takes_family else "", spelled(sorted(support.options_of(export)))]
                for extension, export in exports.items()
            ),
        ),
    }
    return "".join(f"\n## {title}\n\n{body}" for title, body in sections.items())


def page():
    return PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + tables()


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
