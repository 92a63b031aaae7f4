"""Every kind of model with every command, method, option and export: it runs, or it is refused at once with exit 2."""

from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg

import mor_cli
from mor_cli.exports import export_for
from mor_cli.linalg.factorization import LU
from mor_cli.options import flag
from mor_cli.options.commands import ExportOptions, Limits, Request, Simulating
from mor_cli.options.methods import METHODS
from mor_cli.pipeline import support
from tests.pipeline import support_page

# A kind with a route of its own has its own tests: see test_layouts.py.
KINDS = {kind.name: kind for kind in support.KINDS if not kind.route}
WITH_TERMS, UNDAMPED = IN_A_BAND = tuple(kind.name for kind in support.KINDS[:2])
# How each option is typed, with what it cannot do without. A new option fails the tests until it is here.
TYPED = {
    "band": "0:3",
    "accuracy": "5%",
    "assume_stable": "--band 0:3 --solver sparse",
    "input_weight": "lag.mat",
    "output_weight": "lag.mat",
    "horizon": "4",
    "delay": "none",
    "steps": "8",
    "plant": "lag.mat",
    "feedback": "negative --plant lag.mat",
    "load": "50",
    "keep_nodes": "a",
    "regularization": "1e-3 --relative",
    "gain_limit": "1000",
    "offset": "1e-9",
    "solver": "dense",
    "verify": "sampled",
    "signal": "signal.csv",
    "column": "u --signal signal.csv",
    "signal_step": "1 --signal values.csv",
    "signal_scale": "2 --signal signal.csv",
    "max_signal_error": "1 --signal signal.csv",
    "duration": "4",
    "samples": "50",
    "step": "0.01",
    "discretize": "tustin --step 0.01",
    "precision": "single --step 0.01",
    "network": "foster",
    "save_projection": "bases.mat",
    "initial": "start.txt --port-kind signal",
    "keep_states": "1 --port-kind signal",
    "whole_state": "--port-kind signal",
    "fields": "fields.npz",
    "mesh": "mesh.inp --fields fields.vtu",
    **dict.fromkeys([name for name in Limits.declared() if name.startswith("max_") and "signal" not in name], "1"),
    **dict.fromkeys(["per_output", "per_input", "relative", "exact_dc", "passive", "second_order", "stepwise"], ""),
    **dict.fromkeys(["require_stable", "require_passive", "source_only", "operating_point"], ""),
}
# The family here is no sweep, and the model is not discrete.
UNMET = {("family", "offset"), ("time-invariant model", "delay")}
TARGETS = {"accuracy", "order", "tol", "rtol", "max_error", "method"}
REDUCE_OPTIONS = sorted({*Request.declared(), "save_projection"} - TARGETS)


def words(option):
    return [flag(option), *TYPED[option].split()]


def write_model(kind):
    """One that meets every condition that a model of its kind can: a passive one-port, given as M and K."""
    K, B = np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 2]]), np.eye(3, 1)
    structure = {"M": np.eye(3), "K": K, "B": B, "Cv": B.T / 4, "D": np.eye(1) / 4, "PortKind": "impedance"}
    damped = structure | {"damping": np.eye(3) / 2}
    frequencies, times = np.linspace(0, 6, 40), np.linspace(0, 12, 60)
    if kind == "periodic model":
        mor_cli.save(mor_cli.PeriodicSystem([K / 5, K / 7], [B, B], [B.T, B.T], dt=1), "model.npz")
    elif kind == "periodic model in continuous time":
        np.savez("model.npz", A=[-K, -2 * K], B=B, C=B.T, Duration=[0.25, 0.75])
    elif kind == "measured response":
        values = 1 + 1 / (1 + 1j * frequencies) + 1 / (3 + 1j * frequencies)
        mor_cli.save(mor_cli.MeasuredResponse(frequencies, values[:, None, None], kind="impedance"), "model.npz")
    elif kind == "response in time":
        mor_cli.save(mor_cli.TimeResponse(times, 2 - np.exp(-times) - np.exp(-3 * times)), "model.npz")
    elif kind == WITH_TERMS:
        np.savez("model.npz", A=-K, A_delay_1=-np.eye(3) / 9, StateDelay=0.3, B=B, C=B.T, D=1, PortKind="impedance")
    else:
        np.savez("model.npz", **(structure if kind == UNDAMPED else damped))
    if kind == "family":
        Path("model.npz").rename("member.npz")
        mor_cli.save(mor_cli.Family(mor_cli.load("member.npz"), {"K_p": np.eye(3)}, {"p": (1, 2)}), "model.npz")
    mor_cli.save(mor_cli.StateSpace(-1, 1, 0.1), "lag.mat")
    Path("signal.csv").write_text("time,u\n0,0\n2,1\n4,1\n")
    np.savetxt("start.txt", [1.0, 2, 1])
    Path("values.csv").write_text("u\n0\n1\n1\n")


class Started(BaseException):
    """Raised where the work on a model would begin."""


@pytest.fixture
def starts(mor, monkeypatch):
    """Whether a command gets as far as the work on its model. If not, it must be exit 2 with nothing factored."""

    def start(*_, **__):
        raise Started

    def run(*arguments):
        with monkeypatch.context() as patch:
            for target in ("pipeline.driver.Preparations.get", "pipeline.simulation_results.run_simulation"):
                patch.setattr(f"mor_cli.{target}", start)
            patch.setattr("mor_cli.pipeline.model_file.ModelFile.write", start)
            patch.setattr("mor_cli.pipeline.model_file.ModelFile.require_fit", lambda *_, **__: None)
            patch.setattr("mor_cli.pipeline.model_file.ModelFile.require_tools", lambda *_: None)
            for owner, name in ((LU, "__init__"), (scipy.linalg, "schur"), (scipy.sparse.linalg, "splu")):
                patch.setattr(owner, name, start)
            try:
                ran = mor(*arguments)
            except Started:
                return True
        return not ran.refuses(2)

    return run


def test_the_samples_are_of_the_kinds_that_they_stand_for():
    for name, kind in KINDS.items():
        write_model(name)
        call = support.Call("reduce", frozenset({"band"}))
        assert support.kind_of(mor_cli.load("model.npz"), call) is kind


def in_a_band(kind, *options):
    return words("band") if kind in IN_A_BAND and not {"band", "assume_stable"} & set(options) else []


@pytest.mark.parametrize("kind", [name for name in KINDS if name not in IN_A_BAND])
def test_every_command(kind, starts):
    write_model(kind)
    second = "lag.mat" if "response" in kind else "model.npz"
    rest = {
        "reduce": "--order 2",
        "compare": "--order 2",
        "check": second,
        "balance": "-o out.mat",
        "convert": "out.mat",
    }
    for command in support_page.COMMANDS:
        assert starts(command, "model.npz", *rest.get(command, "").split()) == (command in KINDS[kind].commands), (
            command
        )


@pytest.mark.parametrize("kind", KINDS)
def test_every_method_with_every_option(kind, starts):
    write_model(kind)
    row = KINDS[kind]
    # The one condition that these models do not meet is that of discrete time.
    methods = {*row.methods, *row.aliases} - (set() if kind.startswith("periodic") else {"periodic-bt"})
    for method in METHODS.values():
        for option in ["solver", *REDUCE_OPTIONS] if method.name in methods else ["solver"]:
            typed = [*words(option), *in_a_band(kind, option)]
            given = {word[2:].replace("-", "_") for word in typed if word.startswith("--")}
            is_listed = given <= (support.EVERY_KIND | row.options) & (support.EVERY_METHOD | method.options)
            is_listed = is_listed and (kind, option) not in UNMET
            is_listed = is_listed and (kind, method.name, option) != ("periodic model", "bspa", "save_projection")
            is_conflict = any(given & first and given & second for first, second, _ in support.CONFLICTS)
            found = starts("reduce", "model.npz", "--order", 2, "--method", method.name, *typed)
            assert found == (method.name in methods and is_listed and not is_conflict), (method.name, option)


@pytest.mark.parametrize("kind", KINDS)
def test_every_listed_option_and_method_runs(kind, mor):
    """On a model that suits it, each listed pair gives a result or a verdict."""
    write_model(kind)
    row, failures = KINDS[kind], set()
    second = "lag.mat" if "response" in kind else "model.npz"
    if kind == WITH_TERMS:
        second = "rational.npz"
        assert mor("reduce", "model.npz", *words("band"), "-o", second).code == 0
    runs = [("reduce", "--order", 2, "--method", name, *in_a_band(kind)) for name in row.methods]
    for option in sorted(option for option in row.options - {"basis"} if (kind, option) not in UNMET):
        typed = [*words(option), *in_a_band(kind, option)]
        takers = [name for name in row.methods if option in support.EVERY_METHOD | METHODS[name].options]
        if takers:
            runs.append(("reduce", "--order", 2, "--method", takers[0], *typed))
        elif option in Limits.declared():
            runs.append(("check", second, *typed))
    for command, *rest in runs:
        ran = mor(command, "model.npz", *rest, *(["-o", "out.mat"] if command == "reduce" else []))
        is_only_too_small = ran.code == 3 and "mor finds order" in ran.err
        if ran.code > 1 and not is_only_too_small:
            failures.add((" ".join(map(str, rest)), ran.code, ran.err))
    assert not failures


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_limit_and_option_of_a_simulation(kind, starts):
    write_model(kind)
    row, second = KINDS[kind], "lag.mat" if "response" in kind else "model.npz"
    if kind == WITH_TERMS:
        second = "rational.npz"
        np.savez(second, A=-1, B=1, C=1, PortKind="impedance")
    for option in Limits.declared():
        typed = [*words(option), *in_a_band(kind, option)]
        is_listed = option in support.EVERY_KIND | row.options and (kind, option) not in UNMET
        assert starts("check", "model.npz", second, *typed) == is_listed, option
    Path("mesh.inp").write_text("*NODE\n1,0\n2,1\n3,2\n*ELEMENT,TYPE=T3D2\n1,1,2\n2,2,3\n")
    for option in set(Simulating.declared()) - {"operating_point", "basis"} if kind not in IN_A_BAND else ():
        is_listed = "simulate" in row.commands and option in support.EVERY_KIND | row.options
        assert starts("simulate", "model.npz", *words(option)) == is_listed, option


@pytest.mark.parametrize("kind", [name for name in KINDS if name not in IN_A_BAND])
def test_every_export_with_every_option_of_a_file(kind, starts):
    write_model(kind)
    for extension in (*support_page.FORMATS, ".mat"):
        export, file = export_for(Path(f"out{extension}")), f"out{extension}"
        holds = {
            support.Exports.ALL: True,
            support.Exports.FITTED: False,
            support.Exports.WITH_PARAMETERS: export and export.takes_family,
            support.Exports.STEPPED: export and export.takes_period,
        }[KINDS[kind].exports]
        assert starts("convert", "model.npz", file) == bool(holds or not export), file
        holds_result = holds or KINDS[kind].exports is support.Exports.FITTED
        assert starts("reduce", "model.npz", "--order", 2, "-o", file) == bool(
            not export or (holds_result and not export.is_second_order)
        )
        for option in set(ExportOptions.declared()) - {"port_kind", "operating_point"}:
            is_taken = holds and option in support.options_of(export) and (option, kind) != ("network", "family")
            if export and KINDS[kind].exports is support.Exports.STEPPED and option in ("discretize", "precision"):
                is_taken = False
            assert starts("convert", "model.npz", file, *words(option)) == bool(is_taken), (file, option)


def test_a_refusal_comes_before_a_weight_is_split(mor, monkeypatch):
    write_model("periodic model")
    monkeypatch.setattr("mor_cli.pipeline.goal_models.split", None)
    assert mor("reduce", "model.npz", "--order", 2, *words("input_weight")).refuses(2, "does not apply to a periodic")


def test_the_manual_shows_the_table():
    assert support_page.PAGE.read_text(encoding="utf-8") == support_page.page(), (
        "run python -m tests.pipeline.support_page"
    )


@pytest.mark.parametrize(
    ("call", "way_out"),
    [
        ("reduce --order 2 --exact-dc", "drop it. Its goals are --per-output, --per-input, --relative"),
        ("check lag.mat --max-dc-error 1", "drop it. Its limits are --accuracy, --max-error, --max-rel-error"),
        ("explore", "mor compare MODEL"),
        ("hsv", "fit it with `mor reduce` first"),
    ],
)
def test_a_refusal_says_what_would_work(call, way_out, mor):
    write_model("response in time")
    command, *rest = call.split()
    assert mor(command, "model.npz", *rest).refuses(2, way_out)
