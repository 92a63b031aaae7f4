"""A check as JUnit XML: one test case for each limit."""

import re
from xml.etree import ElementTree

from mor_cli.reports.escaping import plain
from mor_cli.reports.keys import Report


def junit_for_report(name: str, report: Report) -> str:
    cases = [
        (check["name"], "system-out" if check["passed"] else "failure", check["message"]) for check in report["checks"]
    ]
    return _document(name, cases, sum(report["timings"].values()))


def junit_for_error(name: str, message: str) -> str:
    """So that a check that could not run does not leave the last run's pass behind."""
    return _document(name, [("comparable", "error", message)], 0.0)


def _document(name: str, cases: list[tuple[str, str, str]], seconds: float) -> str:
    kinds = [kind for _, kind, _ in cases]
    totals = {
        "tests": len(cases),
        "failures": kinds.count("failure"),
        "errors": kinds.count("error"),
        "time": f"{seconds:.3f}",
    }
    attributes = {key: str(value) for key, value in totals.items()}
    root = ElementTree.Element("testsuites", attributes)
    suite = ElementTree.SubElement(root, "testsuite", attributes, name="mor check")
    # Jenkins takes what stands before a dot for a package, so the name of the file has none.
    group = "mor." + re.sub(r"[./\\]+", "_", name).strip("_")
    for case_name, kind, message in cases:
        case = ElementTree.SubElement(suite, "testcase", classname=plain(group), name=case_name, file=plain(name))
        detail = ElementTree.SubElement(case, kind, {} if kind == "system-out" else {"message": plain(message)})
        detail.text = plain(message)
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"
