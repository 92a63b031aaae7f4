"""Every later commit is held to each release, which wrote the folder of its name by record.py."""

import json
import os
import shutil
from pathlib import Path

import h5py
import jsonschema
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import mor_cli
from mor_cli.options.methods import OWN_METHODS
from tests.conftest import SCHEMA
from tests.references import full
from tests.release.surface import (
    FORMATS,
    SAMPLE_RUNS,
    SAMPLES,
    WITH_PORTS,
    family_member,
    options,
    signatures,
    stored_families,
    stored_models,
    stored_record,
    stored_response,
)

RELEASES = [Path(__file__).with_name(name) for name in ("41eb043", "99c5199", "74283bb", "1b79a7d")]
WITH_FAMILIES = RELEASES[3]
FILES = RELEASES[0]
# Keys that say how the work went, and not what it found.
INCIDENTAL = {"timings", "path", "sha256", "reduced_sha256", "version", "direct_solves", "rounding_floor", "residuals"}
# Most of what the releases warned of is a note now.
# 74283bb paired each mode with the nearest frequency, which may be another mode's.
# The releases looked for a peak in time only on the signal's rows.
CORRECTED = {"warnings", "frequency_shift", "peak_times"}
# Its result is no better than a model of zero.
USELESS = "reduce generated_filter.s2p --order 5 -o result.mat"

every_release = pytest.mark.parametrize("files", RELEASES, ids=lambda folder: folder.name)
since_ports = pytest.mark.parametrize("files", RELEASES[2:], ids=lambda folder: folder.name)
every_format = pytest.mark.parametrize("extension", FORMATS)


def recorded(files, name):
    return json.loads((files / f"{name}.json").read_text())


def plain_arrays(path):
    """The variables of a file, read without mor."""
    if path.suffix == ".mat":
        return {name: value for name, value in scipy.io.loadmat(path).items() if not name.startswith("__")}
    if path.suffix == ".npz":
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    with h5py.File(path) as file:
        return {name: file[name][()] for name in file}


def shapes_in(path):
    return {name: np.shape(value) for name, value in plain_arrays(path).items()}


def as_released(report):
    """With the two values that the changelog has an upgrade step for, as the releases gave them."""
    if isinstance(report, list):
        return list(map(as_released, report))
    if not isinstance(report, dict):
        return report
    report = {key: as_released(value) for key, value in report.items()}
    if report.get("bound_kind", "") is None:
        report["bound_kind"] = "estimate"
    return report | {"method": "bt"} if report.get("method") in OWN_METHODS else report


def assert_holds(now, then, key=""):
    """Everything in the released report is in today's, with the same value to rounding."""
    if isinstance(then, dict):
        assert set(then) <= set(now), key
        is_only_rounding = then.get("hinf", 1) < 1e-9
        if then.get("error_bound", 0) is None or "results" in then:  # the releases gave a kind to no bound too
            then = {name: value for name, value in then.items() if name != "bound_kind"}
        for name in set(then) - INCIDENTAL - CORRECTED - ({"peak_frequency"} if is_only_rounding else set()):
            assert_holds(now[name], then[name], name)
    elif key == "confirmed" and isinstance(then, list):
        assert set(then) <= set(now)
    elif isinstance(then, list):
        assert len(now) == len(then), key
        for mine, theirs in zip(now, then):
            assert_holds(mine, theirs, key)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-4, abs=1e-9), key
    else:
        assert now == then, key


@every_release
@every_format
@pytest.mark.parametrize("name", stored_models())
def test_stored_models_open_with_the_same_numbers(name, extension, files):
    loaded, wanted = mor_cli.load(files / f"{name}.{extension}"), stored_models()[name]
    assert (type(loaded), loaded.dt, loaded.source.notes) == (type(wanted), wanted.dt, ())
    assert (loaded.input_names, loaded.output_names) == (wanted.input_names, wanted.output_names)
    for role in "ABCDE":
        assert_array_equal(full(getattr(loaded, role)), full(getattr(wanted, role)))


@every_release
@every_format
def test_a_stored_projection_still_gives_its_stored_result(extension, files):
    bases, model = plain_arrays(files / f"continuous_projection.{extension}"), stored_models()["continuous"]
    reduced = mor_cli.load(files / f"continuous_reduced.{extension}")
    assert_allclose(bases["W"].T @ model.A @ bases["V"], reduced.A, atol=1e-12)


@every_release
@every_format
@pytest.mark.parametrize("name", ["continuous", "periodic"])
def test_new_results_are_plain_arrays_in_the_released_layout(name, extension, mor, files):
    result, projection = Path(f"{name}_reduced.{extension}"), Path(f"{name}_projection.{extension}")
    assert mor("reduce", files / f"{name}.mat", "--order", 2, "-o", result, "--save-projection", projection).code == 0
    assert shapes_in(result) == shapes_in(files / result)
    assert shapes_in(projection).items() >= shapes_in(files / projection).items()  # it also says what its rows are
    assert mor("check", files / result, result, "--max-error", 1e-10).code == 0


@since_ports
@pytest.mark.parametrize("extension", [*FORMATS, "s2p"])
def test_a_stored_response_opens_with_its_ports(extension, files):
    loaded, wanted = mor_cli.load(files / f"response.{extension}"), stored_response()
    assert (loaded.ports.kinds, loaded.ports.references) == (wanted.ports.kinds, wanted.ports.references)
    assert_allclose(loaded.frequencies, wanted.frequencies, rtol=1e-14)
    assert_array_equal(loaded.values, wanted.values)


@since_ports
@every_format
@pytest.mark.parametrize("name", WITH_PORTS)
def test_results_with_ports_open_whole_and_keep_their_layout(name, extension, mor, files):
    result, sample = Path(f"{name}_reduced.{extension}"), SAMPLES / WITH_PORTS[name]
    if name == "fit":  # six states are no better than none for this filter, so today they can only be rewritten
        assert mor("convert", files / result, result).code == 0
    else:
        assert mor("reduce", sample, "--order", 6, "-o", result).code == 0
    now, then = (plain_arrays(path) for path in (result, files / result))
    assert {key: np.shape(now[key]) for key in then} == {key: np.shape(value) for key, value in then.items()}
    loaded = mor_cli.load(files / result)
    assert loaded.ports == mor_cli.load(result).ports
    assert loaded.ports.kinds == mor_cli.load(sample).ports.kinds
    assert_array_equal(loaded.A, then["A"])
    assert mor("check", files / result, result, "--max-rel-error", 1e-4, "--require-passive").code == 0


@pytest.mark.parametrize("files", RELEASES[1:], ids=lambda folder: folder.name)
@every_format
def test_second_order_results_open_and_keep_their_layout(extension, mor, files):
    result, bases = f"structure_reduced.{extension}", f"structure_projection.{extension}"
    stored, loaded = plain_arrays(files / result), mor_cli.load(files / result)
    assert_array_equal(full(loaded.A)[2:], -np.hstack([stored["K"], stored["damping"]]))
    assert_array_equal(loaded.C, np.hstack([stored["Cp"], stored["Cv"]]))
    arguments = ["--order", 4, "--second-order", "-o", result, "--save-projection", bases]
    assert mor("reduce", files / "structure.mat", *arguments).code == 0
    for name in (result, bases):
        assert shapes_in(Path(name)).items() >= shapes_in(files / name).items()
    assert mor("check", files / result, result, "--max-rel-error", 1e-9).code == 0


@every_format
@pytest.mark.parametrize("name", stored_families())
def test_a_stored_family_gives_the_same_members(name, extension):
    family = mor_cli.load(WITH_FAMILIES / f"{name}.{extension}")
    assert (family.ranges, family.knots) == (stored_families()[name].ranges, stored_families()[name].knots)
    for value in (2, 3, 8):
        for role, wanted in zip("ABCD", family_member(name, value)):
            assert_allclose(full(getattr(family.at(p=value), role)), wanted, rtol=1e-15)


@every_format
@pytest.mark.parametrize("name", stored_families())
def test_reduced_families_open_whole_and_keep_their_layout(name, extension, mor):
    result, bases = f"{name}_reduced.{extension}", f"{name}_projection.{extension}"
    stored, member = plain_arrays(WITH_FAMILIES / result), mor_cli.load(WITH_FAMILIES / result, at={"p": 4})
    assert_allclose(full(member.A), stored["A"] + 4 * stored["A_p"] if name == "affine" else stored["A_p_2"])
    assert (
        mor("reduce", WITH_FAMILIES / f"{name}.mat", "--order", 2, "-o", result, "--save-projection", bases).code == 0
    )
    for file in (result, bases):
        assert shapes_in(Path(file)) == shapes_in(WITH_FAMILIES / file)
    assert mor("check", WITH_FAMILIES / result, result, "--max-error", 1e-3).code == 0


@every_format
def test_a_stored_record_in_time_opens_whole(extension):
    loaded, wanted = mor_cli.load(WITH_FAMILIES / f"record.{extension}"), stored_record()
    assert (loaded.kind, loaded.output_names) == (wanted.kind, wanted.output_names)
    for name in ("times", "values", "step_size", "offset"):
        assert_array_equal(getattr(loaded, name), getattr(wanted, name))


@every_format
def test_fits_in_time_open_whole_and_keep_their_layout(extension, mor):
    fit = mor_cli.load(WITH_FAMILIES / f"record_reduced.{extension}")
    assert_allclose(np.sort(np.linalg.eigvals(full(fit.A))), 8 * np.log([0.5, 0.75]), rtol=1e-6)
    assert_allclose(fit.operating_point.outputs, [20, 21])
    for name, source, order in (
        ("record", WITH_FAMILIES / "record.mat", 2),
        ("thermal", SAMPLES / "generated_zth.csv", 4),
    ):
        result = Path(f"{name}_reduced.{extension}")
        assert mor("reduce", source, "--order", order, "-o", result).code == 0
        assert shapes_in(result) == shapes_in(WITH_FAMILIES / result)
        assert mor("check", WITH_FAMILIES / result, result, "--max-rel-error", 1e-4).code == 0


@pytest.mark.parametrize("run", SAMPLE_RUNS)
def test_the_samples_give_the_released_reports(run, mor):
    command, sample, *rest = run.split()
    if command == "check":
        mor("reduce", SAMPLES / sample, "--order", 18, "-o", "result.mat")
    if run == USELESS:
        assert mor(command, SAMPLES / sample, *rest).code == 3
        return
    report = as_released(mor(command, SAMPLES / sample, *rest, "--json").report)
    for files in RELEASES:
        if released := recorded(files, "reports").get(run):
            if sample == "generated_line.cir" and "errors" in released:  # its leak's slow pole set the peak gain
                del released["errors"]["relative"]
            assert_holds(report, released)
            jsonschema.validate(report, recorded(files, "schema"))
            jsonschema.validate(recorded(files, "reports")[run], SCHEMA)


@every_release
def test_a_batch_summary_keeps_its_keys(mor, files):
    summary = mor("batch", FILES / "continuous.mat", "--order", 2, "--out-dir", "out", "--json").report
    jsonschema.validate(summary, recorded(files, "schema"))
    assert summary["counts"] == {"done": 1, "skipped": 0, "failed": 0}


def test_a_batch_goes_on_in_a_folder_of_the_last_release(mor):
    shutil.copy(WITH_FAMILIES / "continuous.mat", ".")
    shutil.copytree(WITH_FAMILIES / "batch", "batch")
    for path in Path("batch").glob("*.*[nv]"):
        path.write_bytes(path.read_bytes().replace(b"FOLDER", os.fsencode(Path.cwd())))
    assert mor("batch", "continuous.mat", "--order", 3, "--out-dir", "batch", "--json").report["counts"]["done"] == 1
    assert mor_cli.load("batch/continuous_reduced.mat").order == 3
    assert {path.name for path in Path("batch").glob("[!.]*")} == {path.name for path in WITH_FAMILIES.glob("batch/*")}


@every_release
def test_options_remain(files):
    today = options()
    for command, released in recorded(files, "surface")["options"].items():
        for spelling, then in released.items():
            now = today[command][spelling]
            assert (now["flag"], now["default"]) == (then["flag"], then["default"])
            assert set(now["choices"]) >= set(then["choices"])
        assert {name for name, now in today[command].items() if now["required"]} <= {
            name for name, then in released.items() if then["required"]
        }


@every_release
def test_signatures_remain(files):
    today = signatures()
    for name, released in recorded(files, "surface")["signatures"].items():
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
        (2, "reduce continuous.mat --order 2 --tol 1"),
        (2, "reduce absent.mat --order 1"),
        (3, "reduce continuous.mat --tol 1e-30"),
        (2, "reduce periodic.mat --order 2 --method hankel"),
    ],
)
def test_exit_codes_remain(code, arguments, mor):
    words = [FILES / word if word.endswith((".mat", ".h5")) else word for word in arguments.split()]
    assert mor(*words).code == code
