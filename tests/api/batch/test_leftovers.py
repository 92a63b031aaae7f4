"""A batch costs the user no file, and leaves nothing stale and nothing running."""

import json
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import asdict
from pathlib import Path

import psutil
import pytest

import mor_cli
from mor_cli.api.batch.jobs import BatchJob
from mor_cli.api.batch.runners import Ending
from mor_cli.api.batch.worker import work
from tests.generators import stable_model
from tests.references import response

AS_C = ("--format", "c", "--step", 0.01)
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals")


@pytest.fixture
def batch(mor, model_file, monkeypatch):
    """Its jobs run in this process, since starting another takes longer than they do."""

    def in_this_process(jobs, at_once):
        for job in jobs:
            try:
                work(BatchJob(**json.loads(json.dumps(asdict(job)))))
            except mor_cli.MorError as refusal:
                yield job, Ending(refusal.exit_code, str(refusal))
            else:
                yield job, Ending(0)

    monkeypatch.setattr("mor_cli.api.batch.summary.run_locally", in_this_process)
    return lambda *more, order=2: mor("batch", model_file, "--out-dir", "out", "--order", order, "--json", *more)


def row(ran):
    return ran.report["results"][0]


def contents():
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


@pytest.mark.parametrize(
    "name", ["summary.json", "summary.csv", "model_report.json", "model_reduced.c", "model_reduced.h"]
)
def test_the_users_file_stops_the_batch_before_it_starts(name, batch):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    assert batch(*AS_C).refuses(2, name, "--out-dir")
    assert contents() == {name: b"mine"}


def test_a_damaged_header_is_written_again_and_an_edited_one_stays(batch):
    header = Path("out/model_reduced.h")
    batch(*AS_C)
    whole = header.read_bytes()
    for damaged in (b"", whole[:300]):
        header.write_bytes(damaged)
        assert (row(batch(*AS_C))["status"], header.read_bytes()) == ("done", whole)
    assert Path("out/model_reduced.h.old").read_bytes() == whole[:300]
    header.write_bytes(b"#define MINE 1\n" + whole)
    before = contents()
    assert batch(*AS_C).refuses(2, "changed")
    assert contents() == before


def test_an_edited_model_or_report_stays(batch):
    batch()
    report = Path("out/model_report.json")
    report.write_text(report.read_text().replace('"reduce"', '"mine"'))
    assert batch().refuses(2, "model_report.json")
    report.unlink()
    mor_cli.save(stable_model(4), "out/model_reduced.mat")
    assert batch().refuses(2, "model_reduced.mat")


def test_a_copied_project_is_skipped(batch, monkeypatch, tmp_path_factory):
    batch()
    copy = tmp_path_factory.mktemp("elsewhere") / "copy"
    monkeypatch.chdir(shutil.copytree(".", copy, copy_function=shutil.copyfile))
    assert row(batch())["status"] == "skipped"


def test_a_failed_job_leaves_no_earlier_result_under_its_name(batch, model_file):
    batch()
    earlier = contents()
    model_file.write_text("nonsense")
    failed = row(batch())
    assert (failed["status"], len(failed["notes"])) == ("failed", 2)
    assert set(contents()) == {"model_reduced.mat.old", "model_report.json.old", "summary.json", "summary.csv"}
    assert contents()["model_reduced.mat.old"] == earlier["model_reduced.mat"]


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_source_only_is_passed_on_and_counts_for_skipping(batch):
    found = []
    for more in (["--source-only"], ["--source-only"], []):
        status = row(batch("--format", "fmu", *more))["status"]
        found.append((status, bool(json.loads(Path("out/model_report.json").read_text())["export"]["binaries"])))
    assert found == [("done", False), ("skipped", False), ("done", True)]


def test_the_termination_of_a_port_is_passed_on_and_counts_for_skipping(mor):
    Path("tee.cir").write_text(".subckt tee a b\nR1 a m 1\nR2 m 0 2\nR3 m b 2\nC1 m 0 1\n.ends\n")
    call = "batch tee.cir --out-dir out --order 1 --port-kind impedance --inputs a --outputs a --json --terminate"
    for end, ohms in (("open", 3), ("short", 2)):
        done = row(mor(*call.split(), f"b={end}"))
        assert done["status"] == "done"
        assert response(mor_cli.load(done["output"]), 0.0) == pytest.approx(ohms)


def eventually(find):
    deadline = time.monotonic() + 120
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def jobs_under(process):
    """The processes of jobs that have read their order, and so have started a thread to watch their input."""
    found = []
    for child in process.children(recursive=True):
        try:
            if "mor_cli.api.batch.worker" in child.cmdline() and child.num_threads() > 1:
                found.append(child)
        except psutil.Error:
            continue
    return found


def started(*more):
    """A batch with one job that takes many seconds."""
    mor_cli.save(stable_model(0, 900), "slow.mat")
    command = [sys.executable, "-m", "mor_cli", "batch", "slow.mat", "--out-dir", "out", "--order", "2", *more]
    return psutil.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )


@on_linux
@pytest.mark.parametrize(("name", "code"), [("SIGTERM", -15), ("SIGINT", 130), ("SIGKILL", -9)])
def test_a_stopped_batch_leaves_no_job_and_no_summary(name, code, mor):
    Path("bad.mat").write_text("nonsense")
    Path("out").mkdir()
    if name == "SIGTERM":
        mor("batch", "bad.mat", "--out-dir", "out", "--order", 2)
    with started() as process:
        job = eventually(lambda: jobs_under(process))[0]
        process.send_signal(getattr(signal, name))
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == code
    assert eventually(lambda: not is_running(job)) if name == "SIGKILL" else not is_running(job)
    assert contents() == {}


@on_linux
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_job_ends_with_its_dask_worker_and_with_its_batch():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**settings) as cluster, started("--scheduler", cluster.scheduler_address) as process:
        first = eventually(lambda: jobs_under(psutil.Process()))[0]
        psutil.Process(cluster.workers[0].pid).kill()
        eventually(lambda: not is_running(first))
        second = eventually(lambda: jobs_under(psutil.Process()))[0]
        process.terminate()
        assert "Traceback" not in process.communicate()[1]
        assert (process.returncode, is_running(second), contents()) == (-signal.SIGTERM, False, {})
