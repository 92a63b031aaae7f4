"""Punch files, as pyYeti and mor read them."""

import shutil
import subprocess

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
from numpy.testing import assert_allclose

import mor_cli
from tests.references import response
from tests.trials.exports.tools import punched

pytestmark = pytest.mark.filterwarnings("ignore")


def test_empty_columns_count(mor, faults):
    source = faults / "dmig_empty_columns/chain.mat"
    assert mor("convert", source, "chain.pch").code == 0
    assert_allclose(*(response(mor_cli.load(name), 90.0) for name in ("chain.pch", source)), rtol=1e-9)


def test_time_is_in_seconds(mor, faults):
    source = faults / "dmig_export_time_unit/m.mat"
    assert mor("convert", source, "out.pch").code == 0
    (M, damping, K, *_), stored = punched("out.pch"), scipy.io.loadmat(source)
    for found, role, factor in ((K, "K", 1e6), (damping, "damping", 1e3)):
        assert_allclose(la.solve(M, found), factor * la.solve(stored["M"], stored[role]))


@pytest.mark.parametrize("is_free", [False, True])
def test_mor_reads_a_large_file_with_its_names_and_d(is_free):
    stretch = (np.eye(400) - np.eye(400, k=-1))[is_free * 1 :]
    K, names = np.pi * 1e6 * stretch.T @ stretch, np.array([f"load {k} [N]" for k in range(120)], object)
    variables = {"M": np.eye(400), "K": K, "damping": K / 1e4, "B": np.eye(400, 120), "InputName": names}
    scipy.io.savemat("m.mat", variables | {"Cp": np.eye(1, 400), "D": np.full((1, 120), 1e-7)})
    mor_cli.save(model := mor_cli.load("m.mat"), "m.pch")
    assert mor_cli.load("m.pch").input_names == model.input_names
    assert_allclose(response(mor_cli.load("m.pch"), 30.0), response(model, 30.0), rtol=1e-5)


def test_too_few_digits_for_a_stiff_link(mor):
    """A soft mount must be in the file. A negative stiffness of that size is the rounding of a free body's K."""
    for link, mount, code, phrase in (
        (1e10, 30, 3, "differs from the model"),
        (1e12, 30, 3, "differs from the model"),
        (1e12, -30, 0, "rigid-body modes"),
    ):
        K = np.pi * link * np.array([[1, -1], [-1, 1]]) + np.diag([np.e * mount, 0])
        scipy.io.savemat("m.mat", {"M": np.eye(2), "K": K, "damping": np.eye(2) / 10, "B": [[0], [1]]})
        ran = mor("convert", "m.mat", "m.pch")
        assert (ran.code, phrase in ran.err + ran.text) == (code, True)


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_each_degree_of_freedom_has_its_own_point(mor, faults):
    shutil.copy(faults / "pch_repeated_dofs/job.inp", "job.inp")
    subprocess.run(["ccx", "job"], check=True, capture_output=True)
    options = ["--force-at", "93,96", "--method", "craig-bampton", "--band", "0:1kHz"]
    assert "7:3" in mor("reduce", "job.sti", *options, "-o", "part.pch").err
    M, _, K, *_ = punched("part.pch")
    assert np.sqrt(la.eigvalsh(K, M)[0]) / (2 * np.pi) == pytest.approx(48.45, abs=0.01)


def test_offset_masses_with_ten_digits_bring_no_unstable_pole(mor):
    random, size = np.random.default_rng(0), 24
    arms = [np.hstack([np.eye(3), np.cross(np.eye(3), random.standard_normal(3))]) for _ in range(size // 6)]
    exact, shape = la.block_diag(*(arm.T @ arm for arm in arms)), random.standard_normal((size, size))
    K, B = 1e4 * (shape @ shape.T + np.eye(size)), np.eye(size, 1)
    printed = np.vectorize(lambda entry: float(f"{entry:.9e}"))(exact)
    assert la.eigvalsh(printed).min() < -1e-12
    scipy.io.savemat("m.mat", {"M": printed, "K": K, "B": B})
    assert mor("info", "m.mat", "--rayleigh", "0.1,1e-4", "--json").report["stable"]
    expected = B.T @ la.solve(K - 50**2 * exact, B)
    assert_allclose(response(mor_cli.load("m.mat"), 50.0), expected, rtol=1e-6)
