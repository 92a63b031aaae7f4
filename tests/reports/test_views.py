import hashlib
import os
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import mor_cli
from mor_cli import StateSpace
from mor_cli.models.samples import generate
from tests.generators import canonical_periodic, extended, sparse_model, stable_model

HOSTILE = "[bold]\x1b[31m$\\frac{$<script>&"
VIEWED = {
    "siso": lambda: generate("building"),
    "discrete complex": lambda: stable_model(0, discrete=True, real=False),
    "unstable improper": lambda: extended(stable_model(1), 1, poles=[[0.0]], chains=(2,)),
    "periodic": lambda: generate("periodic"),
    "long period": lambda: canonical_periodic(2, [6] * 45),
    "sparse": lambda: sparse_model(33),
}


def test_the_report_of_a_reduction(mor, model_file):
    ran = mor("reduce", model_file, "--order", 3, "--json", "--report", "report.json")
    assert Path("report.json").read_text() == ran.out
    assert ran.report["provenance"]["input_sha256"] == hashlib.sha256(model_file.read_bytes()).hexdigest()
    assert ran.report["provenance"]["options"]["order"] == 3
    assert ran.report["output"]["path"] == "model_reduced.mat"
    assert mor("reduce", model_file, "--order", 3, "--json", "--verify", "none").report["errors"] is None
    assert mor("reduce", model_file, "--order", 3, "--json", "--method", "bspa").report["errors"]["h2"] is None


@pytest.mark.parametrize("name", VIEWED)
def test_every_view_of_every_kind_of_model(name, mor):
    mor_cli.save(VIEWED[name](), "model.mat")
    screen = mor("reduce", "model.mat", "--order", 5, "--plot", "plot.png").out
    assert len(screen.splitlines()) <= 24
    assert re.search(r"e[-+]\d\d +≤ +\S+ +≤ +\S+", screen)
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")
    for command in (["hsv"], ["info"], ["compare", "--order", 5], ["check", "model_reduced.mat", "--max-error", 1e3]):
        ran = mor(command[0], "model.mat", *command[1:])
        assert ran.code == 0
        screen += ran.out
    assert max(len(line) for line in screen.splitlines() if not line.startswith("pass")) <= 80


@pytest.mark.parametrize(
    "command",
    [["hsv"], ["compare", "--order", "2,4"], ["check", "model_reduced.mat", "--band", "1:", "--require-stable"]],
)
@pytest.mark.slow
def test_plots_and_pages_of_the_other_commands(command, mor, model_file):
    mor("reduce", model_file, "--order", 0)
    assert mor(command[0], model_file, *command[1:], "--plot", "plot.pdf", "--report", "page.html").code == 0
    assert Path("plot.pdf").read_bytes().startswith(b"%PDF")
    assert [source[:19] for source in re.findall(r'(?:src|href)="([^"]*)', Path("page.html").read_text())] == [
        "data:image/svg+xml;"
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="such file names cannot exist")
def test_names_stay_plain_text(mor):
    base, path = stable_model(3), f"{HOSTILE}.mat"
    mor_cli.save(StateSpace(base.A, base.B, base.C, input_names=[HOSTILE, "b"], output_names=["c", HOSTILE]), path)
    shown = mor("reduce", path, "--order", 3, "--plot", "plot.svg", "--report", "page.html").out
    assert "[bold]\\x1b[31m" in shown
    assert "\x1b" not in shown + mor("info", f"absent{path}").err + Path("page.html").read_text()
    assert "<script>" not in Path("page.html").read_text()
    assert ElementTree.parse("plot.svg").getroot().tag.endswith("svg")
    mor("check", path, f"{HOSTILE}_reduced.mat", "--junit", "out.xml")
    assert "<script>&" in ElementTree.parse("out.xml").find(".//testcase").get("classname")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("no_color", ["", "1"])
def test_colour_only_on_a_terminal_that_wants_it(no_color, model_file):
    import pty

    model_file.rename("[red]model.mat")
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "NO_COLOR": no_color}
    subprocess.run(
        [sys.executable, "-m", "mor_cli", "reduce", "[red]model.mat", "--order", "3"],
        stdout=theirs,
        env=environment,
        check=True,
    )
    shown = os.read(ours, 10_000).decode()
    os.close(ours), os.close(theirs)
    assert ("\x1b[" in shown) == (not no_color)
    assert "[red]model.mat" in shown


def test_an_ascii_console_gets_ascii(model_file):
    command = [sys.executable, "-m", "mor_cli", "reduce", model_file, "--order", "3"]
    assert b"Hinf error" in subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "ascii"})
