"""An option is declared once, and all that deals with options follows from that."""

import inspect
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mor_cli
from mor_cli.commands import main
from tests.generators import stable_model

FIELD = '    patience: Number = Number("SECONDS", "How long to ponder.")\n'
# One process, since each start takes most of a second.
PROGRAM = """
import inspect, json, mor_cli
from click.testing import CliRunner
from mor_cli.commands import main

def mor(*words):
    return CliRunner().invoke(main, words, catch_exceptions=False)

def batch(value):
    ran = mor("batch", "model.mat", "--order", "2", "--out-dir", "out", "--json", "--patience", value)
    return json.loads(ran.stdout)["results"][0]["status"]

print(json.dumps({
    "help": mor("reduce", "--help").stdout,
    "default": inspect.signature(mor_cli.reduce).parameters["patience"].default,
    "refusal": mor("reduce", "model.mat", "--order", "2", "--patience", "-1").stderr,
    "options": mor_cli.reduce(mor_cli.load("model.mat"), 2, patience=3).report["provenance"]["options"],
    "batches": [batch("3"), batch("3"), batch("4")],
}))
"""


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert text.count(old) == 1
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_one_field_reaches_the_help_the_api_the_provenance_and_the_batch(model_file):
    package = Path(shutil.copytree(Path(mor_cli.__file__).parent, "copy/mor_cli"))
    edit(package / "options/commands.py", "    method: MethodName =", f"{FIELD}    method: MethodName =")

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(package.parent.absolute())}
        return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=environment)

    # Until the support table says who acts on it, it is refused.
    denied = run("-m", "mor_cli", "reduce", model_file, "--order", "2", "--patience", "3")
    assert (denied.returncode, denied.stderr) == (2, "error: --patience does not apply to bt; drop it\n")
    edit(package / "pipeline/support.py", '"accuracy order ', '"patience accuracy order ')

    ran = run("-c", PROGRAM)
    assert ran.returncode == 0, ran.stderr
    found = json.loads(ran.stdout)
    assert "--patience SECONDS" in found["help"] and "How long to ponder." in found["help"]
    assert found["default"] is None
    assert "--patience -1 is impossible" in found["refusal"]
    assert found["options"]["patience"] == 3
    assert found["batches"] == ["done", "skipped", "done"]


@pytest.mark.parametrize(
    ("command", "functions"),
    [("reduce", "load reduce save"), ("check", "load check"), ("simulate", "load simulate"), ("convert", "load save")],
)
def test_each_option_is_an_argument_of_the_same_name(command, functions):
    arguments = {name for each in functions.split() for name in inspect.signature(getattr(mor_cli, each)).parameters}
    of_the_command_line = {"output", "save_projection", "report", "plot", "as_json", "quiet", "junit", "reduced_var"}
    assert {each.name for each in main.commands[command].params} - arguments <= of_the_command_line


def test_a_signature_shows_what_may_be_given():
    parameters = inspect.signature(mor_cli.reduce).parameters
    assert list(parameters)[:6] == ["model", "order", "accuracy", "tol", "rtol", "max_error"]
    assert "exact_dc: Keep the steady state exactly." in mor_cli.reduce.__doc__
    assert parameters["band"].annotation == tuple[float, float] | str | None
    with pytest.raises(TypeError, match=r"^reduce\(\) .* 'bandwidth'"):
        mor_cli.reduce(stable_model(0), 2, bandwidth=3)


def test_text_and_python_values_mean_the_same(mor, model_file):
    typed = mor("reduce", model_file, "--order", "3", "--band", "0:2", "--offset", "1m", "--json").report
    called = mor_cli.reduce(mor_cli.load(model_file), 3, band=(0, 2), offset=1e-3).report
    assert called["provenance"]["options"].items() <= typed["provenance"]["options"].items()


def test_either_end_of_a_band_may_be_left_out():
    bands = [
        mor_cli.reduce(stable_model(0), 2, band=band).report["provenance"]["options"]["band"]
        for band in ((None, 2), (2, None))
    ]
    assert bands == [[0, 2], [2, None]]
