"""The documentation's commands and examples run as written, print no warning, and print what the transcripts show."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mor_cli.commands import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(sh|python|console)\n(.*?)^```", re.M | re.S)
COMMAND = re.compile(r"(?:^|&& )(mor .*)", re.M)
FIGURE = re.compile(r"\d+(?:\.\d+)?e[-+]\d+|\d+\.\d+")
TIMING = re.compile(r"^(Solver .*, )[\d.]+ s$")
ROUNDING = re.compile(r"(DC gain|read back within) (?:[\d.]+e-(?:1[3-9]|[2-9]\d)|0\.000e\+00)")
FIGURE_TOLERANCE = 2e-3  # The last printed digits differ between processors.
LEFT_OUT = "…"


def text(page):
    return page.read_text(encoding="utf-8")


def same_line(shown, printed):
    """Words, whole numbers and spacing must be equal. A timing, or an error at rounding level, may differ."""
    shown, printed = (ROUNDING.sub(r"\1", TIMING.sub(r"\1", line.rstrip())) for line in (shown, printed))
    if FIGURE.split(shown) != FIGURE.split(printed):
        return False
    expected, found = ([float(figure) for figure in FIGURE.findall(line)] for line in (shown, printed))
    return found == pytest.approx(expected, rel=FIGURE_TOLERANCE, abs=0)


def same_lines(shown, printed):
    """A shown line of "…" stands for one or more printed lines."""
    if not shown or not printed:
        return not shown and not printed
    if shown[0].strip() == LEFT_OUT:
        return any(same_lines(shown[1:], printed[count:]) for count in range(1, len(printed) + 1))
    return same_line(shown[0], printed[0]) and same_lines(shown[1:], printed[1:])


def exchanges(transcript):
    """Each command of a transcript, with the lines that are shown below it."""
    before, *parts = re.split(r"^\$ ", transcript, flags=re.M)
    assert not before, f"output without a command:\n{before}"
    for part in parts:
        command, *shown = part.splitlines()
        yield command, shown


def run(command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    ran = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PATH": path})
    assert ran.returncode == 0 and "warning:" not in ran.stderr, f"{command}\n{ran.stderr}"
    return ran.stdout


def output_of(line, mor):
    """Starting a process takes longer than most examples, so only a line that needs the shell gets one."""
    if re.search(r"[|&*$<>#]", line):
        return run(["bash", "-c", line])
    ran = mor(*shlex.split(line)[1:])
    assert ran.code == 0 and "warning:" not in ran.err, f"{line}\n{ran.err}"
    return ran.out


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize("page", [page for page in PAGES if FENCE.search(text(page))], ids=lambda page: page.name)
def test_examples_run(page, mor, monkeypatch):
    """Setting up an environment is left out: the tests are already running in one."""
    monkeypatch.setenv("COLUMNS", "80")
    shutil.copytree(ROOT / "sample_models", "sample_models")
    for language, block in FENCE.findall(text(page)):
        if language == "python":
            run([sys.executable, "-c", block])
        elif language == "sh":
            for command in COMMAND.findall(block):
                output_of(command, mor)
        else:
            for command, shown in exchanges(block):
                printed = output_of(command, mor)
                assert same_lines(shown, printed.splitlines()), f"$ {command}\n{printed}"


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("Solver  dense, 0.24 s", "Solver  dense, 12.50 s", True),
        ("Solver  dense, 0.24 s", "Solver  sparse, 0.24 s", False),
        ("peak at 0.24 s", "peak at 0.50 s", False),
        ("error 1.423e-06", "error 1.424e-06", True),
        ("error 1.423e-06", "error 1.433e-06", False),
        ("1000 states", "1001 states", False),
        ("DC gain 4.542e-15", "DC gain 1.669e-16", True),
        ("DC gain 4.542e-15", "DC gain 4.542e-05", False),
        ("step ISE 6.958e-23", "step ISE 1.000e-22", False),
        ("first\n…\nlast", "first\nsecond\nthird\nlast", True),
        ("first\n…\nlast", "first\nlast", False),
        ("first\nlast", "first\nsecond\nlast", False),
        ("first", "first\nlast", False),
    ],
)
def test_a_stale_transcript_is_noticed(shown, printed, same):
    assert same_lines(shown.splitlines(), printed.splitlines()) == same


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text(page)):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(file), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_option_and_report_key_is_documented():
    manual = "".join(map(text, PAGES))
    options = {
        option
        for command in main.commands.values()
        for each in command.params
        for option in each.opts
        if option[0] == "-"
    }
    keys = json.loads(text(ROOT / "mor_cli/reports/schema.json"))["properties"]
    assert [name for name in (*(options - {"--output"}), *(f"`{key}`" for key in keys)) if name not in manual] == []
