import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import mor_cli
from mor_cli import StateSpace
from mor_cli.runtime import resources

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's descriptors and cgroups")
MOR = f"{sys.executable} -m mor_cli"


def shell(command):
    return subprocess.run(["bash", "-o", "pipefail", "-c", command], capture_output=True, text=True)


def test_a_report_to_a_descriptor_is_appended(model_file):
    Path("log").write_text("earlier\n")
    assert shell(f"{MOR} reduce model.mat --order 2 -q --report /dev/stdout >> log").returncode == 0
    first, rest = Path("log").read_text().split("\n", 1)
    assert (first, json.loads(rest)["reduced_order"]) == ("earlier", 2)


@pytest.mark.parametrize(("limit", "code", "closing"), [(9, 0, "| true"), (9, 0, ">&- 2>&-"), (1e-9, 1, "--json >&-")])
def test_a_closed_stream_changes_no_verdict(limit, code, closing):
    mor_cli.save(StateSpace(-1, 1, 1), "a.mat")
    mor_cli.save(StateSpace(-2, 1, 1), "b.mat")
    ran = shell(f"{MOR} check a.mat b.mat --max-error {limit} {closing}")
    assert (ran.returncode, "Traceback" in ran.stderr) == (code, False)


@pytest.mark.parametrize("version", [1, 2])
def test_the_cpu_quota_of_a_parent_group_counts(version, tmp_path, monkeypatch):
    parent = tmp_path / ("cpu/jobs" if version == 1 else "jobs")
    (parent / "ours").mkdir(parents=True)
    files = (
        {"cpu.cfs_quota_us": "300000", "cpu.cfs_period_us": "100000"} if version == 1 else {"cpu.max": "300000 100000"}
    )
    for name, text in files.items():
        (parent / name).write_text(text)
    Path("own").write_text("3:cpu,cpuacct:/jobs/ours\n" if version == 1 else "0::/jobs/ours\n")
    monkeypatch.setattr(resources, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(resources, "_OWN_CGROUPS", Path("own"))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16))
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert resources.core_count() == 3


def test_a_parser_that_waits_is_stopped():
    """In a process of its own, since a solver's thread from an earlier test would rule out a fork."""
    script = "import time; from mor_cli.formats import isolation; "
    script += "isolation._LEAST_SECONDS = isolation._CLOCK_ALLOWANCE = 1; isolation.isolated(lambda: time.sleep(20), 0)"
    assert (
        "InputError: it is too large"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    )


def test_a_locked_hdf5_file_is_not_called_damaged():
    import h5py

    with h5py.File("open.h5", "w") as file:
        file["A"] = file["B"] = [[-1.0]]
        file.flush()
        assert "open for writing" in shell(f"{MOR} info open.h5").stderr
