"""No option is dropped in silence, and no failure leaves an earlier pass in the JUnit file."""

from pathlib import Path
from xml.etree import ElementTree

import click
import pytest

import mor_cli
from mor_cli.commands import main

SINGLE_OPTIONS = {
    name: [each for each in command.params if isinstance(each, click.Option) and not each.multiple]
    for name, command in main.commands.items()
}


@pytest.mark.parametrize("command", [name for name, options in SINGLE_OPTIONS.items() if options])
def test_no_option_may_be_given_twice(command, mor):
    for option in SINGLE_OPTIONS[command]:
        value = [] if option.is_flag else ["1"]
        last = [*option.opts, *option.secondary_opts][-1]
        assert mor(command, option.opts[0], *value, last, *value).refuses(2, option.opts[-1], "2 times")


def test_a_second_band_does_not_hide_the_first(mor, model_file):
    assert mor("check", model_file, model_file, "--band", "0.5:2", "--band=15:25").refuses(2, "--band")
    assert mor("-q", "info", model_file, "--var", "A=A", "--var", "B=B", "-q").code == 0


@pytest.mark.parametrize(
    ("arguments", "option"),
    [
        ("out.mat --source-only", "--source-only"),
        ("out.c --step 0.1 --source-only", "--source-only"),
        ("out.fmu --step 0.1", "--step"),
        ("out.mo --precision single", "--precision"),
        ("out.npz --discretize tustin", "--discretize"),
        ("out.mo --network foster", "--network"),
        ("out.mat --operating-point", "--operating-point"),
        ("out.c --step 0.1 --feedback positive", "--feedback"),
        ("out.mat --plant plant.mat", "--plant"),
        ("out.mo --plant plant.mat", "--plant"),
    ],
)
def test_an_option_without_effect_is_refused(arguments, option, mor):
    for name in ("lag.mat", "plant.mat"):
        mor_cli.save(mor_cli.StateSpace(-1, 1, 1), name)
    assert mor("convert", "lag.mat", *arguments.split()).refuses(2, option)
    assert not list(Path().glob("out.*"))


def errors_in_junit():
    return [each.get("message") for each in ElementTree.parse("j.xml").iter("error")]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("check model.mat model.mat --junit j.xml --plot missing/p.png", "does not exist"),
        ("check model.mat model.mat --max-eror 1 --junit j.xml", "No such option"),
        ("check model.mat model.mat --verify none --junit=j.xml", "--verify"),
        ("check model.mat model.mat --junit j.xml --var A=", "--var"),
        ("check model.mat model.mat --junit j.xml --max-error", "requires an argument"),
        ("check model.mat --junit j.xml", "Missing argument"),
        ("check model.mat absent.mat --junit j.xml", "no such file"),
        ("chek model.mat model.mat --junit j.xml", "No such command"),
        ("--json check model.mat model.mat --junit j.xml", "No such option"),
    ],
)
def test_any_error_replaces_an_earlier_pass(call, cause, mor, model_file):
    assert (mor("check", model_file, model_file, "--junit", "j.xml").code, errors_in_junit()) == (0, [])
    assert mor(*call.split()).code == 2
    (message,) = errors_in_junit()
    assert cause in message


def test_the_earlier_pass_is_gone_while_the_check_runs(mor, model_file, monkeypatch):
    def interrupted(*_, **__):
        assert "stopped" in errors_in_junit()[0]
        raise KeyboardInterrupt

    mor("check", model_file, model_file, "--junit", "j.xml")
    monkeypatch.setattr("mor_cli.pipeline.session.Session.check", interrupted)
    assert (mor("check", model_file, model_file, "--junit", "j.xml").code, errors_in_junit()) == (130, ["interrupted"])


def test_a_model_after_junit_survives_the_slip(mor, model_file):
    before = model_file.read_bytes()
    assert mor("check", model_file, "--junit", model_file).code == 2
    assert mor("check", model_file, model_file, "--junit", model_file).code == 2
    assert model_file.read_bytes() == before
