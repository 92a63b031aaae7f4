import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mor_cli
from mor_cli.api.batch import runners
from mor_cli.reports.escaping import spreadsheet_cell
from tests.generators import stable_model


@pytest.fixture
def models():
    paths = [Path("a/model.mat"), Path("b/model.mat"), Path("=cmd.npz")]
    for seed, path in enumerate(paths):
        path.parent.mkdir(exist_ok=True)
        mor_cli.save(stable_model(seed), path)
    return paths


def statuses(ran):
    return [row["status"] for row in ran.report["results"]]


def test_a_bad_model_spoils_no_other_and_a_rerun_skips(mor, models):
    Path("bad.mat").write_text("nonsense")
    command = ["batch", *models, "bad.mat", "--out-dir", "out", "--json"]
    first = mor(*command, "--order", 3)
    assert (first.code, statuses(first)) == (1, ["done", "done", "done", "failed"])
    rows = first.report["results"]
    assert (rows[3]["exit_code"], "not a model file" in rows[3]["error"]) == (2, True)
    for path, row in zip(models, rows):
        assert mor_cli.check(mor_cli.load(path), mor_cli.load(row["output"])).report["errors"]["hinf"] == pytest.approx(
            row["hinf"]
        )
    assert json.loads(Path("out/summary.json").read_text()) == first.report
    with Path("out/summary.csv").open(newline="") as file:
        assert [row["status"] for row in csv.DictReader(file)] == statuses(first)

    mor_cli.save(stable_model(9), models[0])
    Path(rows[1]["output"]).write_text("spoiled")
    assert statuses(mor(*command, "--order", 3)) == ["done", "done", "skipped", "failed"]
    assert statuses(mor("batch", models[2], "--out-dir", "out", "--order", 4, "--json")) == ["done"]


def test_a_later_run_does_not_take_an_earlier_inputs_name(mor, models):
    outputs = [
        mor("batch", path, "--out-dir", "out", "--order", 2, "--json").report["results"][0]["output"]
        for path in models[:2]
    ]
    assert outputs[0] != outputs[1]
    assert statuses(mor("batch", *models[:2], "--out-dir", "out", "--order", 2, "--json")) == ["skipped"] * 2


def test_a_result_never_replaces_another_input(mor, model_file):
    shutil.copy(model_file, "model_reduced.mat")
    assert statuses(mor("batch", model_file, "model_reduced.mat", "--out-dir", ".", "--order", 2, "--json")) == [
        "failed",
        "done",
    ]
    assert mor_cli.load("model_reduced.mat").order == 8


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_a_killed_worker_loses_only_its_own_model_and_cores_are_shared(mor, models, monkeypatch):
    start, threads = subprocess.Popen, []

    def killing_one(command, **options):
        threads.append(options["env"]["OPENBLAS_NUM_THREADS"])
        is_doomed = len(threads) == 3
        return start([sys.executable, "-c", "import os; os.kill(os.getpid(), 9)"] if is_doomed else command, **options)

    monkeypatch.setattr(runners.subprocess, "Popen", killing_one)
    monkeypatch.setattr(runners, "core_count", lambda: 4)
    ran = mor("batch", *models, "--out-dir", "out", "--order", 2, "--jobs", 2, "--json")
    assert statuses(ran) == ["done", "done", "failed"]
    assert "killed" in ran.report["results"][2]["error"]
    assert threads == ["2"] * 3


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1"])
def test_text_cannot_become_a_formula(text):
    assert spreadsheet_cell(text) == f"'{text}"


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster


@pytest.mark.filterwarnings("ignore")
def test_on_a_dask_scheduler_with_two_workers(mor, models, cluster):
    Path("bad.mat").write_text("nonsense")
    options = ["--out-dir", "out", "--order", 3, "--scheduler", cluster.scheduler_address, "--json"]
    ran = mor("batch", *models, "bad.mat", *options)
    assert cluster.scheduler.n_tasks >= 4
    assert statuses(ran) == ["done", "done", "done", "failed"]
    assert mor_cli.load(ran.report["results"][0]["output"]).order == 3


@pytest.mark.filterwarnings("ignore")
def test_a_lost_scheduler_leaves_a_summary_and_no_traceback(models, cluster):
    models = [shutil.copy(models[0], f"copy{number}.mat") for number in range(12)]
    options = ["--out-dir", "out", "--order", "3", "--jobs", "1", "--scheduler", cluster.scheduler_address]
    command = [sys.executable, "-u", "-m", "mor_cli", "batch", *models, *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as batch:
        assert batch.stdout.readline().startswith("done")
        cluster.close()
        output = batch.communicate(timeout=120)[0]
    assert (batch.returncode, "Traceback" in output) == (1, False)
    rows = json.loads(Path("out/summary.json").read_text())["results"]
    assert (len(rows), rows[0]["status"], rows[-1]["status"]) == (12, "done", "failed")
    assert "scheduler was lost" in rows[-1]["error"]
