"""Subcircuits, run in ngspice."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import mor_cli
from mor_cli import StateSpace
from mor_cli.models.base import with_labels
from mor_cli.models.ports import Ports
from tests.exports.simulators import needs_ngspice, ngspice
from tests.references import response
from tests.trials.exports import passive_parts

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


@needs_ngspice
@pytest.mark.parametrize(
    "kind",
    [
        kind if kind in ("wire", "low-loss cable") else pytest.param(kind, marks=pytest.mark.slow)
        for kind in passive_parts.KINDS
    ],
)
def test_a_reduced_part_has_the_noise_of_the_full_one(kind, mor):
    part = passive_parts.part(kind)
    part.write("full.cir")
    assert mor("reduce", "full.cir", "--order", 10, "--band", f"0:{part.top}Hz", "-o", "small.cir").code == 0
    for bench in passive_parts.benches(part.ohms):
        full, small = (passive_parts.noise(name, bench, part.top / 1e4, part.top) for name in ("full.cir", "small.cir"))
        assert_allclose(small, full, rtol=0.02)


@needs_ngspice
@pytest.mark.parametrize("kind", ["impedance", "admittance", "scattering"])
def test_the_noise_is_nyquists_through_any_kind_of_port(kind):
    """Z has an integrator, an undamped resonance and a derivative, none of which makes noise."""
    cards = "L1 b p 1u\nC1 p q 1n\nL2 q r 1u\nC2 q r 3n\nR1 r s 20\nR2 s 0 1k\nC3 s 0 1n"
    Path("one.cir").write_text(f".subckt part b\n{cards}\n.ends\n")
    mor_cli.save(mor_cli.load("one.cir", port_kind=kind), "m.cir")
    hertz, found = passive_parts.noise("m.cir", "V1 s 0 dc 0 ac 1\nX1 b part\nG1 b 0 b s 1e-9", 1e4, 1e8)
    ohms = 20 + (1 / (1e-3 + 2j * np.pi * hertz * 1e-9)).real
    assert_allclose(found, np.sqrt(4 * 1.380649e-23 * 300.15 * ohms), rtol=1e-3)


@needs_ngspice
@pytest.mark.parametrize(("kind", "pins"), [("signal", "s 0 a b"), ("impedance", "a b")])
def test_helper_elements_make_no_noise(kind, pins):
    """A resistor of 1 Ω would make 1.3e-10."""
    mor_cli.save(random_model(), "m.cir", port_kind=kind)
    assert passive_parts.noise("m.cir", f"V1 s 0 dc 0 ac 1\nG1 0 a s 0 1\nX1 {pins} m", 1e3, 1e10)[1].max() < 1e-15


def test_a_subcircuit_that_is_larger_than_its_netlist_is_refused_with_an_order_that_is_not(mor):
    cells = "".join(f"R{k} n{k} n{k + 1} {10 + k % 7}\nC{k} n{k} 0 1p\n" for k in range(100))
    Path("taps.cir").write_text(f".subckt taps n0 n20 n50 n70 n100\n{cells}.ends\n")
    ran = mor("reduce", "taps.cir", "--order", 14, "-o", "small.cir")
    assert ran.code == 3
    assert "the netlist only 200" in ran.err
    assert not Path("small.cir").exists()
    order = re.search(r"--order (\d+)", ran.err)[1]
    assert (
        170
        < mor("reduce", "taps.cir", "--order", order, "-o", "small.cir", "--json").report["export"]["elements"]
        <= 200
    )
    assert mor("convert", "taps.cir", "whole.cir").code == 0


def test_a_netlist_with_many_pins_is_to_be_kept(mor):
    cells = "".join(f"R{k} n{k} n{k + 1} 10\nC{k} n{k} 0 1p\n" for k in range(24)) + "L1 n0 n24 1m Rser=1k\n"
    Path("taps.cir").write_text(f".subckt taps {' '.join(f'n{k}' for k in range(0, 25, 2))}\n{cells}.ends\n")
    ran = mor("reduce", "taps.cir", "--order", 3, "-o", "small.cir")
    assert ran.code == 3
    assert "keep the netlist, or keep fewer than its 13 ports" in ran.err


def test_pins_that_alone_outweigh_the_netlist_are_refused_before_any_reduction(mor, monkeypatch):
    cells = "".join(f"R{k} n{k} n{k + 1} 10\nC{k} n{k} 0 1p\n" for k in range(120)).replace("R7 ", "L7 ")
    Path("taps.cir").write_text(f".subckt taps {' '.join(f'n{k}' for k in range(0, 120, 2))}\n{cells}.ends\n")
    monkeypatch.delattr("mor_cli.pipeline.driver.Preparations.setup")
    ran = mor("reduce", "taps.cir", "-o", "small.cir")
    assert ran.code == 3
    assert "at least 360 elements, and the netlist only 240" in ran.err


def test_a_tiny_netlist_is_reduced_all_the_same(mor):
    Path("tiny.cir").write_text(".subckt tiny a\nR1 a b 10\nC1 b 0 1n\nR2 b c 1\nC2 c 0 1p\nR3 c 0 50\n.ends\n")
    notes = mor("reduce", "tiny.cir", "--order", 1, "-o", "small.cir", "--json").report["notes"]
    assert any("the netlist only 5" in note for note in notes)
