import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mor_cli
from mor_cli.commands import main
from mor_cli.models.samples import SAMPLES, generate
from tests.references import cyclic_lift, response

SAMPLE_FOLDER = Path(__file__).parents[2] / "sample_models"


@pytest.mark.parametrize("command", main.commands)
def test_help_has_an_example(command, mor):
    assert f"mor {command} " in mor(command, "--help").out.partition("Example")[2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--order", 2, "--accuracy", "1%"], "--accuracy and --order"),
        (["--order", 2, "--tol", 1], "--order and --tol"),
        (["--order", -1], "impossible"),
        (["--order", "two"], "whole number"),
        (["--order", "2,3"], "not periodic"),
        (["--tol", "nan"], "not a number"),
        (["--order", 2, "--stepwise"], "--method hankel"),
        (["--order", 2, "--method", "hankel", "--save-projection", "p.npz"], "--method bt"),
        (["--order", 2, "--solver", "sparse", "--verify", "exact"], "dense solver"),
        (["--order", 2, "--var", "Q=A"], "roles are"),
    ],
)
def test_bad_usage(arguments, cause, mor, model_file):
    assert mor("reduce", model_file, *arguments).refuses(2, cause)


def test_quiet_version_schema_and_completion(mor, model_file):
    for arguments in (["reduce", model_file, "--order", 2, "-q"], ["--quiet", "reduce", model_file, "--order", 2]):
        ran = mor(*arguments)
        assert (ran.code, ran.out, ran.err) == (0, "", "")
    assert mor_cli.__version__ in mor("--version").out
    assert json.loads(mor("schema").out)["title"] == "mor report"
    assert "_MOR_COMPLETE" in mor("completion", "zsh").out


def test_save_projection(mor, model_file):
    mor("reduce", model_file, "--order", 3, "--save-projection", "bases.npz")
    with np.load("bases.npz") as bases:
        assert_allclose(
            bases["W"].T @ mor_cli.load(model_file).A @ bases["V"], mor_cli.load("model_reduced.mat").A, atol=1e-12
        )


def test_info_in_closed_form(mor):
    mor_cli.save(mor_cli.StateSpace(np.diag([-2.0, -5]), [3, 0], [2, 1]), "lag.mat")
    report = mor("info", "lag.mat", "--json").report
    assert (report["stable"], report["minimal_order"], report["index"]) == (True, 1, 0)
    assert [report["hinf_norm"], report["h2_norm"]] == pytest.approx([3, 3])


@pytest.mark.parametrize("name", sorted(set(SAMPLES) - {"bar", "room", "grid", "filter", "package", "mixer", "layout"}))
def test_the_stored_samples_are_what_mor_sample_writes(name, mor):
    (stored,) = SAMPLE_FOLDER.glob(f"generated_{name}.*")
    assert name in mor("sample").out
    assert mor("sample", name).code == 0
    models = [mor_cli.load(path) for path in (stored, f"{name}.mat")]
    first, second = (cyclic_lift(model) if isinstance(model, mor_cli.PeriodicSystem) else model for model in models)
    assert_allclose(response(first, 1.0), response(second, 1.0), atol=1e-6)
    assert np.max(models[0].order) == SAMPLES[name].size
    assert mor("reduce", stored, "--rtol", 0.1, "--json").report["stable"] == (name != "plant")
    assert np.max(generate(name, 30).order) == 30
