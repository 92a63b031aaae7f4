"""A check as JUnit XML: one test case for each limit."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from mor_cli.reports.escaping import plain
from mor_cli.runtime.atomic_files import Outputs, is_stream
from mor_cli.runtime.errors import InputError

# The root of a JUnit file stands within so many bytes of its start.
_HEAD = 4096


def junit_for_report(name: str, report: dict[str, Any]) -> str:
    cases = [
        (check["name"], "system-out" if check["passed"] else "failure", check["message"]) for check in report["checks"]
    ]
    return _document(name, cases, sum(report["timings"].values()))


def record_error(path: Path, name: str, message: str) -> None:
    """So that a check that could not run does not leave the last run's pass behind.

    A file that is not JUnit stays: on a mistyped command line, the word after --junit may be a model.
    """
    with suppress(InputError, OSError):  # the error itself is about to be reported
        if not is_stream(path) and path.is_file() and not _is_junit_or_empty(path):
            return
        try:
            with Outputs([path]) as outputs:
                outputs.write_text(path, _document(name, [("comparable", "error", message)], 0.0))
        except InputError:
            # Emptying it needs neither free space nor leave to write in its folder.
            if not is_stream(path) and path.is_file():
                path.write_bytes(b"")


def _is_junit_or_empty(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(_HEAD)
    return not head or b"<testsuite" in head


def _document(name: str, cases: list[tuple[str, str, str]], seconds: float) -> str:
    """Each case is a name, the tag of its element (system-out, failure or error), and a message."""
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
