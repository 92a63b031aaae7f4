"""A file works where it is meant to, or is not written."""

import ctypes
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest

import mor_cli
from mor_cli import Family, StateSpace
from tests.exports.simulators import needs_compiler
from tests.trials.exports import tools


@pytest.mark.parametrize("compiler", [None, "false"])
def test_an_fmu_without_a_binary_is_refused_before_the_reduction(compiler, mor, model_file, monkeypatch):
    monkeypatch.setattr("mor_cli.exports.compilers.find_spec", lambda name: None)
    monkeypatch.setenv("CC", shutil.which(compiler) or "" if compiler else "")
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr("mor_cli.pipeline.session.run_reduction", lambda *_: pytest.fail("it was reduced"))
    for call in (
        "reduce model.mat --order 2 -o out.fmu",
        "convert model.mat out.fmu",
        "batch model.mat --order 2 --out-dir out --format fmu",
    ):
        assert mor(*call.split()).refuses(3, "--source-only", "pip install ziglang")
    assert list(Path().iterdir()) == [model_file]
    ran = mor("convert", model_file, "out.fmu", "--source-only")
    assert (ran.code, ran.err) == (0, "")
    assert zipfile.ZipFile("out.fmu").namelist() == ["modelDescription.xml", "sources/out.c"]


def gain():
    return Family.sweep("gain", [1, 3], [StateSpace(-1, 1, value) for value in (1, 3)])


@needs_compiler
def test_c_accepts_no_value_outside_the_range():
    mor_cli.save(gain(), "part.c", step=0.01)
    subprocess.run(["gcc", *tools.STRICT, "-shared", "-fPIC", "part.c", "-o", "part.so"], check=True)
    library, state, u, y = ctypes.CDLL(Path("part.so").absolute()), np.ones(50), np.ones(1), np.zeros(1)
    library.part_init(state.ctypes)
    codes = [library.part_step(state.ctypes, np.array([p]).ctypes, u.ctypes, y.ctypes) for p in (1.0, 3.1, np.nan, 3.0)]
    assert codes == [0, 2, 2, 0]
    assert y[0] == pytest.approx(3 * -np.expm1(-0.01))


@needs_compiler
def test_an_fmu_accepts_no_value_outside_the_range():
    pytest.importorskip("fmpy")
    mor_cli.save(gain(), "part.fmu")
    with pytest.raises(Exception, match="fmi2SetReal"):
        tools.cosimulated("part.fmu", [np.ones(1)] * 2, 0.1, {"gain": 0.9})


def test_a_modelica_block_asserts_its_range():
    mor_cli.save(gain(), "part.mo")
    assert "assert(gain >= 1.0 and gain <= 3.0," in Path("part.mo").read_text()


def test_a_step_that_cannot_follow_the_model_is_refused(mor):
    mor_cli.save(StateSpace([[0, 1], [-1e6, -20]], [0, 1e6], [1, 0]), "mount.mat")
    refused = mor("convert", "mount.mat", "mount.c", "--step", 0.01)
    assert refused.refuses(3, "resonance") and not Path("mount.c").exists()
    assert mor("convert", "mount.mat", "mount.c", "--step", re.search(r"--step (\S+) or", refused.err)[1]).code == 0
    in_band = ["reduce", "mount.mat", "--order", 2, "-o", "mount.c", "--step", 0.01, "--band"]
    assert mor(*in_band, "0:500").refuses(3, "the band reaches 500")
    assert mor(*in_band, "0:5").code == 0
