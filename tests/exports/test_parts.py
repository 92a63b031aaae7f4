"""Netlists and port data on their way to a SPICE file, between loads in ngspice."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mor_cli
from mor_cli import MeasuredResponse
from mor_cli.reducers.fitting.steady_state import steady_state
from tests.exports.simulators import ngspice
from tests.trials.parts.benches import faults, voltages
from tests.trials.parts.netlists import PARTS
from tests.trials.parts.trials import run_trial

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed"),
]

FAULTS = Path(__file__).parents[1] / "inputs" / "use"


def through_both_windings(name):
    """The voltage across 10 Ω, from 12 V."""
    bench = f".include out.cir\nV1 s 0 12\nX1 s p 0 m {name}\nR1 p m 10"
    return ngspice(bench, "dc V1 11 12 1", ["v(p,m)"])[1][-1, 0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(len(PARTS)), 83])
def test_a_slice_of_the_campaign(seed):
    trial = run_trial(seed)
    assert trial.verdict == "right", trial


@pytest.mark.parametrize(
    ("fault", "order", "name", "ohms"), [("dc_lost", 11, "cmc2", 0.024), ("insulation_resistor", 5, "pair", 0.05)]
)
def test_a_choke_passes_dc(mor, fault, order, name, ohms):
    shutil.copy(FAULTS / f"{fault}.cir", "in.cir")
    report = mor("reduce", "in.cir", "--order", order, "-o", "out.cir", "--json").report
    assert (report["implied_options"], report["passive"]) == ({"load": [50], "exact_dc": True}, True)
    assert through_both_windings(name) == pytest.approx(120 / (10 + ohms), rel=1e-5)
    assert list(faults("in.cir", "out.cir", mor_cli.load("in.cir").ports.terminals, report)) == []
    worst = max(each["error"] for each in report["errors"]["loaded"]) + 1e-8
    assert mor("check", "in.cir", "out.cir", "--max-loaded-error", 1.1 * worst).code == 0


def test_the_benches_catch_a_part_that_is_wrong_at_dc(mor):
    shutil.copy(FAULTS / "dc_lost.cir", "in.cir")
    report = mor("reduce", "in.cir", "--order", 11, "-o", "out.mat", "--json").report
    assert any("--load" in warning for warning in report["warnings"])
    assert mor("convert", "out.mat", "out.cir").code == 0
    assert "DC voltage is off" in next(faults("in.cir", "out.cir", mor_cli.load("in.cir").ports.terminals, report))


def test_passivity_holds_the_dc_gain_of_bspa_at_little_cost(mor):
    request = ("reduce", FAULTS / "dc_lost.cir", "--order", 7, "--method", "bspa", "-o", "out.cir", "--json")
    free, passive = (mor(*request, *more).report["errors"]["hinf"] for more in (["--no-passive"], []))
    assert through_both_windings("cmc2") == pytest.approx(120 / 10.024, rel=1e-4)
    assert passive < 2 * free


def test_a_line_that_only_a_leak_ties_to_ground(mor):
    cards = [f"R{k} n{k} m{k} 0.4\nL{k} m{k} n{k + 1} 250p\nC{k} n{k + 1} 0 100f" for k in range(60)]
    Path("in.cir").write_text("\n".join(["* line", ".subckt line n0 n60", *cards, "Rleak n0 0 2meg", ".ends\n"]))
    report = mor("reduce", "in.cir", "--order", 12, "--band", "0:2GHz", "-o", "out.cir", "--json").report
    terminals = [("n0", "0"), ("n60", "0")]
    assert voltages("out.cir", terminals, 50, "op")[0, 1, 0] == pytest.approx(50 / 124, rel=1e-4)
    assert list(faults("in.cir", "out.cir", terminals, report, high=2e9)) == []
    assert max(each["error"] for each in report["errors"]["loaded"]) < 1e-3


def test_a_node_that_floats_between_capacitors_leaves_no_integrator(mor):
    cards = "C1 a m 1u\nC2 m n 2u\nR1 n p 3\nL1 p b 1n\nR2 p b 20\nC3 a b 5p"
    Path("in.cir").write_text(f"* two in series\n.subckt pair a b\n{cards}\n.ends\n")
    assert mor("reduce", "in.cir", "--order", 4, "-o", "out.cir", "--json").report["stable"]
    assert voltages("out.cir", [("a", "b")], 1e6, "op")[0, 0, 0] == pytest.approx(1, abs=1e-6)


def least_impedance(file):
    """Of a part in series, with its second pin grounded; and the DC current that 1 V drives through it."""
    bench = f".include out.cir\nV1 a 0 dc 1 ac 1\nX1 a 0 {file}"
    admittances = np.abs(ngspice(bench, "ac dec 200 100 1g", ["i(V1)"])[1])
    return 1 / admittances.max(), abs(ngspice(bench, "dc V1 0 1 1", ["i(V1)"])[1][-1, 0])


@pytest.mark.parametrize("more", [(), ("--port-kind", "admittance")])
def test_a_capacitor_in_series_keeps_its_least_impedance_and_blocks_dc(mor, more):
    data = FAULTS / "low_impedance_fit.s2p"
    assert "--relative" in mor("reduce", data, "--max-error", 1e-3, "-o", "out.cir").err
    assert mor("reduce", data, "--max-error", 0.02, "--relative", "--exact-dc", *more, "-o", "out.cir").code == 0
    ohms, amperes = least_impedance("out")
    assert (ohms, amperes) == (pytest.approx(1.657e-3, rel=0.02), pytest.approx(0, abs=1e-9))


def test_a_vendors_capacitor(mor, collection):
    data = collection / "responses/capacitor_series.s2p"
    assert mor("reduce", data, "--order", 12, "--relative", "-o", "out.cir").code == 0
    assert least_impedance("out")[0] == pytest.approx(1.449e-3, rel=0.05)


@pytest.mark.parametrize("goal", [("--relative",), ("--relative", "--port-kind", "impedance"), ("--load", "0.001,1")])
def test_a_supply_rail_has_its_milliohm(mor, goal):
    assert mor("reduce", FAULTS / "pdn_relative.s1p", "--max-error", 0.01, *goal, "-o", "out.cir").code == 0
    volts = ngspice(".include out.cir\nI1 0 a dc 0 ac 1\nX1 a out", "ac lin 3 100 102", ["v(a)"])[1]
    assert abs(volts[0, 0]) == pytest.approx(1.0037e-3, rel=0.03)


@pytest.mark.parametrize(
    ("impedance", "at_dc"),
    [
        (lambda s: 0.3 + 1e-6 * s, 0.3),
        (lambda s: 1 / (1 / 800 + 1e-9 * s), 800),
        (lambda s: 0.01 + 1 / (1e-9 * (1 - 0.02j) * s), np.inf),
        (lambda s: 2 + 1 / (1e-5 * s), np.inf),
        (lambda s: 1 / (1 / 5 + 1 / (1e-4 * s)), 0),
    ],
)
@pytest.mark.parametrize("noise", [0, 1e-6])
def test_the_steady_state_of_data(impedance, at_dc, noise):
    frequencies = np.geomspace(1e5, 1e9, 200)
    Z, jitter = impedance(1j * frequencies), np.random.default_rng(0).standard_normal((200, 2)) @ [noise, 1j * noise]
    found = steady_state(MeasuredResponse(frequencies, (Z - 50) / (Z + 50) + jitter, kind="scattering"))
    assert_allclose(found, [[1 - 100 / (at_dc + 50)]], atol=1e-7 + 10 * noise)


def test_data_far_from_dc_are_fitted_with_a_note_or_refused(mor):
    frequencies = np.linspace(5e11, 7e11, 60)
    mor_cli.save(MeasuredResponse(frequencies, 1e10 / (1j * frequencies - 6e11j + 2e10), kind="scattering"), "w.s1p")
    notes = mor("reduce", "w.s1p", "--order", 2, "-o", "out.cir", "--json").report["notes"]
    assert any("nothing is known of the result at DC" in note for note in notes)
    assert mor("reduce", "w.s1p", "--order", 2, "--exact-dc", "-o", "out.cir").refuses(3, "drop --exact-dc")
