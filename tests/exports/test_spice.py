"""Subcircuits, run in ngspice."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import mor_cli
from mor_cli import StateSpace
from mor_cli.models.base import with_labels
from mor_cli.models.ports import Ports
from tests.exports.simulators import ngspice
from tests.references import response

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def random_model(order=9, ports=2):
    random = np.random.default_rng(order)
    A = random.standard_normal((order, order)) - 1.2 * np.sqrt(order) * np.eye(order)
    return StateSpace(
        A * 1e8,
        random.standard_normal((order, ports)) * 1e8,
        *(random.standard_normal((ports, k)) for k in (order, ports)),
    )


@pytest.mark.parametrize("kind", ["impedance", "admittance", "scattering", "signal"])
def test_the_response_is_that_of_the_matrices(kind):
    model, ohms = random_model(), np.array([50.0, 20.0])
    mor_cli.save(
        with_labels(model, ports=Ports.alike(kind, (2, 2), tuple(ohms))) if kind == "scattering" else model,
        "m.cir",
        port_kind=kind,
    )
    bench, probes, scale, offset = {
        "impedance": ("X1 a b m\nI1 0 a dc 0 ac 1", ["v(a)", "v(b)"], 1, 0),
        "admittance": ("X1 a b m\nV1 a 0 dc 0 ac 1\nV2 b 0 0", ["i(V1)", "i(V2)"], -1, 0),
        "scattering": (
            "X1 a b m\nV1 s 0 dc 0 ac 2\nR1 s a 50\nR2 b 0 20",
            ["v(a)", "v(b)"],
            np.sqrt(50 / ohms),
            [1, 0],
        ),
        "signal": ("X1 s 0 a b m\nV1 s 0 dc 0 ac 1", ["v(a)", "v(b)"], 1, 0),
    }[kind]
    hertz, found = ngspice(f".include m.cir\n{bench}", "ac dec 4 1k 100g", probes)
    assert_allclose(found * scale - offset, [response(model, 2 * np.pi * f)[:, 0] for f in hertz], rtol=1e-8)


def test_a_transient_with_a_triple_pole():
    system = signal.lti([2e9, 1e18], np.poly([-1e6] * 3)).to_ss()
    mor_cli.save(system, "m.cir", port_kind="impedance")
    times, volts = ngspice(".include m.cir\nX1 a m\nI1 0 a PWL(0 0 1u 1)", "tran 2n 10u", ["v(a)"])
    even = np.linspace(0, 1e-5, 1001)
    assert_allclose(np.interp(even, times, volts[:, 0]), system.output(np.minimum(even / 1e-6, 1), even)[1], atol=1e-4)


def test_the_size_is_linear_in_the_order():
    mor_cli.save(random_model(120), "m.cir", port_kind="admittance")
    cards = [line for line in Path("m.cir").read_text().splitlines() if line[0] not in "*."]
    assert len(cards) < 120 * 9
    assert {line[0] for line in cards} <= set("RCGE")


@pytest.mark.parametrize("lead", ["R0 In n0 2", "L0 In n0 1n"])
@pytest.mark.parametrize("back", ["0", "Ref"])
def test_a_reduced_subcircuit_drops_into_a_loaded_bench(lead, back, mor):
    """Without a path to ground its impedance has a pole at zero, and behind an inductor it is improper."""
    cells = "".join(
        f"R{k + 1} n{k} m{k} 3\nL{k + 1} m{k} n{k + 1} 0.2n\nC{k} n{k + 1} {back} 0.2p\n" for k in range(40)
    )
    Path("line.cir").write_text(f".subckt Line In n40 {back.strip('0')}\n{lead}\n{cells}.ends\n")
    assert mor("reduce", "line.cir", "--order", 24, "--band", "0:10GHz", "-o", "small.cir", "--json").report["passive"]
    assert f".subckt Line In n40 {back.strip('0')}".strip() in Path("small.cir").read_text().splitlines()
    bench = (
        f"V1 s 0 PULSE(0 1 0 0.3n 0.3n 2n 5n)\nRs s a 50\nX1 a b {'g' * (back != '0')} Line\nRg g 0 5\nRl b 0 "
        "200\nCl b 0 1p"
    )
    runs = [ngspice(f".include {name}\n{bench}", "tran 2p 5n", ["v(b)"]) for name in ("line.cir", "small.cir")]
    assert_allclose(np.interp(runs[0][0], runs[1][0], runs[1][1][:, 0]), runs[0][1][:, 0], atol=3e-3)
    assert runs[0][1].max() > 0.4
