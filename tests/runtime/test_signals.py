"""Nothing of a job outlives it."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and devices")

# Writes two files, and sends itself a signal where it is told to.
WRITER = """
import os, signal, sys
from pathlib import Path
from mor_cli.runtime.atomic_files import Outputs

step, number, disposition = sys.argv[1], int(sys.argv[2]), getattr(signal, sys.argv[3])
signal.signal(number, disposition)
original = getattr(os, step)
setattr(os, step, lambda *arguments: (os.kill(os.getpid(), number), original(*arguments)))
with Outputs(paths := [Path("a.c"), Path("a.h")]) as outputs:
    for path in paths:
        outputs.write_text(path, "new")
"""
ENDINGS = [(signal.SIGTERM, "SIG_DFL"), (signal.SIGHUP, "SIG_DFL"), (signal.SIGINT, "default_int_handler")]


def written(step, number, disposition):
    Path("a.c").write_text("old")
    ran = subprocess.run([sys.executable, "-c", WRITER, step, str(int(number)), disposition], capture_output=True)
    return ran.returncode, {path.name: path.read_text() for path in Path().iterdir()}


@pytest.mark.parametrize(("number", "disposition"), ENDINGS)
def test_a_signal_leaves_all_files_or_none_and_no_temporary(number, disposition):
    assert written("fsync", number, disposition) == (-number, {"a.c": "old"})
    assert written("replace", number, disposition) == (-number, {"a.c": "new", "a.h": "new"})


def test_a_hangup_under_nohup_is_ignored():
    assert written("fsync", signal.SIGHUP, "SIG_IGN") == (0, {"a.c": "new", "a.h": "new"})


def test_a_parser_ends_with_its_parent():
    """The output is read to its end, which comes only when the child has let go of it too."""
    script = "import os, time; from mor_cli.formats.isolation import isolated; "
    script += "isolated(lambda: (os.kill(os.getppid(), 15), time.sleep(30), os.write(1, b'alive')), 0)"
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert (ran.returncode, ran.stdout) == (-signal.SIGTERM, b"")


def test_the_worker_of_a_pool_parses_in_a_child_too():
    """In a process of its own, since a solver's thread from an earlier test would rule out a fork."""
    script = """
import multiprocessing, os
from mor_cli.formats.isolation import isolated

def where_it_parses():
    return isolated(os.getppid, 0) == os.getpid(), multiprocessing.current_process().daemon

with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply(where_it_parses))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "(True, True)\n"


@pytest.mark.parametrize("call", ["reduce model.mat --order 2 --json", "info model.mat", "--version", "check --help"])
def test_a_full_standard_output_is_one_message(call, model_file):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "mor_cli", *call.split()]
        ran = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (ran.returncode, ran.stderr.count("\n")) == (2, 1)
    assert "standard output" in ran.stderr
