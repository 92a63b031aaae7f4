"""Every later commit is held to release 41eb043, which wrote the folder `files` by record.py."""

import json
from pathlib import Path

import h5py
import jsonschema
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import mor_cli
from tests.conftest import SCHEMA
from tests.references import full
from tests.release.surface import FORMATS, SAMPLE_RUNS, SAMPLES, options, signatures, stored_models

FILES = Path(__file__).with_name("files")
SURFACE, REPORTS = (json.loads((FILES / f"{name}.json").read_text()) for name in ("surface", "reports"))
# Keys that say how the work went, and not what it found.
INCIDENTAL = {"timings", "path", "sha256", "reduced_sha256", "version", "direct_solves", "rounding_floor", "residuals"}

every_format = pytest.mark.parametrize("extension", FORMATS)


def plain_arrays(path):
    """The variables of a file, read without mor."""
    if path.suffix == ".mat":
        return {name: value for name, value in scipy.io.loadmat(path).items() if not name.startswith("__")}
    if path.suffix == ".npz":
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    with h5py.File(path) as file:
        return {name: file[name][()] for name in file}


def assert_holds(now, then, key=""):
    """Everything in the released report is in today's, with the same value to rounding."""
    if isinstance(then, dict):
        assert set(then) <= set(now), key
        is_only_rounding = then.get("hinf", 1) < 1e-9
        for name in set(then) - INCIDENTAL - ({"peak_frequency"} if is_only_rounding else set()):
            assert_holds(now[name], then[name], name)
    elif isinstance(then, list):
        assert len(now) == len(then), key
        for mine, theirs in zip(now, then):
            assert_holds(mine, theirs, key)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-4, abs=1e-9), key
    else:
        assert now == then, key


@every_format
@pytest.mark.parametrize("name", stored_models())
def test_stored_models_open_with_the_same_numbers(name, extension):
    loaded, wanted = mor_cli.load(FILES / f"{name}.{extension}"), stored_models()[name]
    assert (type(loaded), loaded.dt, loaded.source.warnings) == (type(wanted), wanted.dt, ())
    assert (loaded.input_names, loaded.output_names) == (wanted.input_names, wanted.output_names)
    for role in "ABCDE":
        assert_array_equal(full(getattr(loaded, role)), full(getattr(wanted, role)))


@every_format
def test_a_stored_projection_still_gives_its_stored_result(extension):
    bases, model = plain_arrays(FILES / f"continuous_projection.{extension}"), stored_models()["continuous"]
    reduced = mor_cli.load(FILES / f"continuous_reduced.{extension}")
    assert_allclose(bases["W"].T @ model.A @ bases["V"], reduced.A, atol=1e-12)


@every_format
@pytest.mark.parametrize("name", ["continuous", "periodic"])
def test_new_results_are_plain_arrays_in_the_released_layout(name, extension, mor):
    result, projection = Path(f"{name}_reduced.{extension}"), Path(f"{name}_projection.{extension}")
    assert mor("reduce", FILES / f"{name}.mat", "--order", 2, "-o", result, "--save-projection", projection).code == 0
    for path in (result, projection):
        now, then = (
            {key: np.shape(value) for key, value in plain_arrays(file).items()} for file in (path, FILES / path)
        )
        assert now == then
    assert mor("check", FILES / result, result, "--max-error", 1e-10).code == 0


@pytest.mark.parametrize("run", SAMPLE_RUNS)
def test_the_samples_give_the_released_reports(run, mor):
    command, sample, *rest = run.split()
    if command == "check":
        mor("reduce", SAMPLES / sample, "--order", 18, "-o", "result.mat")
    report = mor(command, SAMPLES / sample, *rest, "--json").report
    assert_holds(report, REPORTS[run])
    jsonschema.validate(report, json.loads((FILES / "schema.json").read_text()))
    jsonschema.validate(REPORTS[run], SCHEMA)


def test_a_batch_summary_keeps_its_keys(mor):
    summary = mor("batch", FILES / "continuous.mat", "--order", 2, "--out-dir", "out", "--json").report
    jsonschema.validate(summary, json.loads((FILES / "schema.json").read_text()))
    assert summary["counts"] == {"done": 1, "skipped": 0, "failed": 0}


def test_options_remain():
    today = options()
    for command, released in SURFACE["options"].items():
        for spelling, then in released.items():
            now = today[command][spelling]
            assert (now["flag"], now["default"]) == (then["flag"], then["default"])
            assert set(now["choices"]) >= set(then["choices"])
        assert {name for name, now in today[command].items() if now["required"]} <= {
            name for name, then in released.items() if then["required"]
        }


def test_signatures_remain():
    today = signatures()
    for name, released in SURFACE["signatures"].items():
        positional = [parameter for parameter in released if parameter[1] != "KEYWORD_ONLY"]
        assert today[name][: len(positional)] == positional
        assert all(parameter in today[name] for parameter in released)
        assert all("_empty" not in parameter[2] for parameter in today[name] if parameter not in released)


def test_results_and_errors_keep_their_attributes():
    model = stored_models()["continuous"]
    result = mor_cli.reduce(model, 2)
    checked = mor_cli.check(model, result.model)
    assert (type(result), type(checked), type(result.report)) == (mor_cli.Reduction, mor_cli.Check, dict)
    assert (checked.passed, bool(checked), checked.report["passed"]) == (True, True, True)
    assert [basis.shape for basis in result.projection()] == [(4, 2), (4, 2)]
    assert (model.order, model.inputs, model.outputs, stored_models()["periodic"].period) == (4, 2, 1, 2)
    assert all(issubclass(kind, mor_cli.MorError) for kind in (mor_cli.InputError, mor_cli.ReductionError))


@pytest.mark.parametrize(
    ("code", "arguments"),
    [
        (0, "check continuous.mat continuous_reduced.h5 --max-error 1"),
        (1, "check continuous.mat continuous_reduced.h5 --max-error 1e-12"),
        (2, "check continuous.mat discrete.mat"),
        (2, "reduce continuous.mat"),
        (2, "reduce absent.mat --order 1"),
        (3, "reduce continuous.mat --tol 1e-30"),
        (3, "reduce periodic.mat --order 2 --method hankel"),
    ],
)
def test_exit_codes_remain(code, arguments, mor):
    words = [FILES / word if word.endswith((".mat", ".h5")) else word for word in arguments.split()]
    assert mor(*words).code == code
