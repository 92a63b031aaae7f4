"""The FMU against the words of FMI 2.0, and the operating point in it."""

import re
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest

import mor_cli
from mor_cli import StateSpace
from tests.exports.simulators import needs_compiler
from tests.trials.exports.tools import STRICT, cosimulated

fmpy = pytest.importorskip("fmpy")
pytestmark = [pytest.mark.filterwarnings("ignore"), needs_compiler]


@pytest.mark.parametrize("has_headers", [True, False])
def test_the_source_has_the_prefix_and_the_standard_signatures(has_headers):
    mor_cli.save(StateSpace(-1, 1, 1), "plain.fmu")
    zipfile.ZipFile("plain.fmu").extractall()
    # FMPy's copy of the header has lost the standard's prefix.
    pasted = "#define P2(a, b) a##b\n#define P1(a, b) P2(a, b)\n#define fmi2FullName(n) P1(FMI2_FUNCTION_PREFIX, n)"
    for header in (Path(fmpy.__file__).parent / "c-code").glob("fmi2*.h") if has_headers else ():
        Path(header.name).write_text(header.read_text().replace("#define fmi2FullName(name) name", pasted))
    flags = [flag for flag in STRICT if flag != "-Wconversion"]
    subprocess.run(["gcc", *flags, "-I.", "-c", "sources/plain.c"], check=True)
    symbols = re.findall(r" T (\w+)", subprocess.run(["nm", "plain.o"], capture_output=True, text=True).stdout)
    assert len(symbols) == 44
    assert all(symbol.startswith("plain_fmi2") for symbol in symbols)


def exchanged(model, guid=None):
    mor_cli.save(model, "m.fmu")
    description = fmpy.read_model_description("m.fmu")
    description.guid = guid or description.guid
    return fmpy.instantiate_fmu(fmpy.extract("m.fmu", Path("m").absolute()), description, "ModelExchange")


def test_a_wrong_guid_is_logged(capsys):
    with pytest.raises(Exception, match="instantiate"):
        exchanged(StateSpace(-1, 1, 1), "{wrong}")
    assert "GUID" in capsys.readouterr().out


def test_an_input_that_is_set_again_within_a_sample_counts():
    fmu = exchanged(StateSpace(0.5, 1, 1, 10, dt=0.1))
    fmu.setupExperiment(startTime=2.0)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    state, held = 0.0, None
    for k, u in enumerate([1.0, -3.0, 2.0]):
        if k:
            fmu.setTime(2 + 0.1 * k)
            assert fmu.getReal([1]) == pytest.approx([held])
            fmu.enterEventMode()
        for value in (7.0, u):
            fmu.setReal([0], [value])
            assert fmu.newDiscreteStates()[-1] == pytest.approx(2.1 + 0.1 * k)
            assert fmu.getReal([1]) == pytest.approx([held := state + 10 * value])
        fmu.enterContinuousTimeMode()
        state = 0.5 * state + u


def test_a_turbine_rests_at_its_operating_point(collection, mor):
    source = collection / "families/turbine/lin_07.lin"
    outputs = re.findall(r"(?m)^ +\d+ +(\S+) +[TF] ", source.read_text().partition("Order of outputs")[2])
    assert (
        mor(
            "reduce",
            source,
            "--order",
            20,
            "--inputs",
            "1,9",
            "--outputs",
            "IfW Wind1VelX, (m/s),2-30",
            "-o",
            "small.h5",
        ).code
        == 0
    )
    assert mor("convert", "small.h5", "small.fmu", "--operating-point").code == 0
    starts = [float(each.start) for each in fmpy.read_model_description("small.fmu").modelVariables[:2]]
    assert starts[0] == 12
    assert cosimulated("small.fmu", [starts] * 3, 1.0)[-1] == pytest.approx(np.array(outputs[:30], float))
