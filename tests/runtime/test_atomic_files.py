"""A failure never costs an earlier file."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

import mor_cli
from tests.generators import stable_model


def listing():
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.parametrize("option", ["-o", "--report", "--save-projection"])
def test_the_input_is_never_replaced(option, mor, model_file):
    before = model_file.read_bytes()
    Path("alias.mat").symlink_to(model_file)
    for name in (model_file, "alias.mat"):
        assert mor("reduce", model_file, "--order", 2, option, name).refuses(2, "never replaced")
    assert model_file.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-o", "absent/out.mat"], "does not exist"),
        (["-o", "out.txt"], "names no format"),
        (["--plot", "out.gif"], ".png"),
        (["--report", "."], "folder"),
        (["-o", "out.mat", "--report", "out.mat"], "two outputs"),
    ],
)
def test_a_bad_destination_is_found_before_the_model_is_read(arguments, cause, mor):
    Path("model.mat").write_text("not read")
    assert mor("reduce", "model.mat", "--order", 2, *arguments).refuses(2, cause)
    assert listing() == ["model.mat"]


def test_an_interrupt_leaves_every_earlier_output(mor, model_file, monkeypatch):
    def interrupt(report):
        raise KeyboardInterrupt

    Path("out.mat").write_text("earlier")
    monkeypatch.setattr("mor_cli.pipeline.delivery.to_json", interrupt)
    assert mor("reduce", model_file, "--order", 2, "-o", "out.mat", "--report", "out.json").refuses(130, "interrupted")
    assert (Path("out.mat").read_text(), listing()) == ("earlier", ["model.mat", "out.mat"])


@pytest.mark.skipif(sys.platform == "win32", reason="needs ulimit")
@pytest.mark.parametrize("suffix", ["mat", "npz", "h5"])
def test_a_full_disk_leaves_the_earlier_output(suffix):
    mor_cli.save(stable_model(0, 40), "model.mat")
    output = Path(f"out.{suffix}")
    output.write_text("earlier")
    command = [
        "bash",
        "-c",
        'ulimit -f 4; exec "$@"',
        "-",
        sys.executable,
        "-B",
        "-m",
        "mor_cli",
        "convert",
        "model.mat",
        output,
    ]
    ran = subprocess.run(command, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr.count("\n")) == (2, 1)
    assert (output.read_text(), listing()) == ("earlier", ["model.mat", output.name])


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_a_kill_in_mid_write_leaves_the_earlier_output(model_file):
    Path("out.mat").write_text("earlier")
    script = "import os, mor_cli as m; os.fsync = lambda _: os.kill(os.getpid(), 9); "
    script += "m.save(m.load('model.mat'), 'out.mat')"
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert Path("out.mat").read_text() == "earlier"


@pytest.mark.skipif(sys.platform == "win32", reason="needs permission bits")
def test_a_replaced_file_keeps_its_permissions(model_file):
    model_file.chmod(0o640)
    mor_cli.save(stable_model(1), model_file)
    assert model_file.stat().st_mode & 0o777 == 0o640
