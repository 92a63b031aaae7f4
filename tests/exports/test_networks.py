"""Foster and Cauer networks."""

import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import mor_cli
from mor_cli import StateSpace
from mor_cli.exports.networks import Relaxation, cauer
from tests.exports.simulators import ngspice
from tests.generators import second_difference

SAMPLES = Path(__file__).parents[2] / "sample_models"


def foster_model(resistances, constants, series=0.0):
    return StateSpace(np.diag(-1 / constants), resistances / constants, np.ones(len(constants)), series)


def elements(path):
    return [(line[0], float(line.split()[-1])) for line in Path(path).read_text().split("\n") if re.match(r"\w", line)]


def impedance_in_ngspice(path, low, high):
    bench = f".include {path}\nX1 a 0 {Path(path).stem}\nI1 0 a DC 0 AC 1"
    frequencies, values = ngspice(bench, f"ac dec 5 {low} {high}", ["v(a)"])
    return 2j * np.pi * frequencies, values[:, 0]


@pytest.mark.parametrize("network", ["foster", "cauer"])
@pytest.mark.parametrize("series", [0.0, 0.02])
def test_twelve_stages_over_eight_decades_in_ngspice(network, series):
    resistances, constants = np.random.default_rng(0).uniform(0.01, 1, 12), np.geomspace(1e-6, 100, 12)
    mor_cli.save(foster_model(resistances, constants, series), "part.cir", network=network)
    letters, values = zip(*elements("part.cir"))
    assert (letters.count("C"), letters.count("R"), len(letters)) == (12, 12 + bool(series), 24 + bool(series))
    assert min(values) > 0
    points, found = impedance_in_ngspice("part.cir", 1e-5, 1e8)
    assert found == pytest.approx(series + (resistances / (1 + points[:, None] * constants)).sum(axis=1), rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_ladder_beside_exact_polynomial_division(seed):
    random = np.random.default_rng(seed)
    rates, residues = np.sort(10 ** random.uniform(-6, 6, 14))[::-1], 10 ** random.uniform(-3, 3, 14)
    below, above = np.array([Fraction(1)]), np.array([Fraction(0)])
    for rate, residue in zip(map(Fraction, rates), map(Fraction, residues)):
        above = np.convolve(above, [1, rate]) + np.append(0, residue * below)
        below = np.convolve(below, [1, rate])
    above, true = above[1:], []
    for _ in rates:
        C = below[0] / above[0]
        below = (below - C * np.append(above, 0))[1:]
        R = above[0] / below[0]
        above = (above - R * below)[1:]
        true.append((float(R), float(C)))
    assert np.column_stack(cauer(Relaxation(0.0, rates, residues))[1:]) == pytest.approx(np.array(true), rel=1e-7)


def test_a_mesh_becomes_a_ladder_with_its_table(mor):
    port = np.eye(1500)[:, 200:201]
    mor_cli.save(StateSpace(second_difference(1500), port, port.T), "rod.mat")
    ran = mor("reduce", "rod.mat", "--order", 8, "--exact-dc", "--network", "cauer", "-o", "rod.cir", "--json")
    network = ran.report["export"]["network"]
    assert network["series"] + sum(network["R"]) == pytest.approx(201 * 1300 / 1501**3, rel=1e-8)
    assert [value for letter, value in elements("rod.cir") if letter == "C"] == network["C"]


@pytest.mark.parametrize("network", ["foster", "cauer"])
def test_an_insulated_body_ends_in_a_capacitor(network):
    mor_cli.save(StateSpace(np.diag([0, -5.0]), [2, 3], [1, 1]), "body.cir", network=network)
    again = mor_cli.load("body.cir")
    assert sorted(letter for letter, _ in elements("body.cir")) == ["C", "C", "R"]
    assert mor_cli.simulate(again, signal=([0, 1], [1, 1])).outputs[-1] == pytest.approx(2 - 0.6 * np.expm1(-5))


def test_a_netlist_keeps_its_pins_and_an_admittance_is_inverted(mor):
    Path("in.cir").write_text(".subckt pad top bottom\nR1 top x 2\nR2 x bottom 5\nC1 x bottom 3\n.ends\n")
    ran = mor("convert", "in.cir", "out.cir", "--network", "foster", "--port-kind", "admittance")
    assert re.search(r"1 +5.000000e\+00 +3.000000e\+00 +1.500000e\+01", ran.out), ran.err
    assert ".subckt pad top bottom" in Path("out.cir").read_text()
    assert elements("out.cir")[0] == ("R", pytest.approx(2))


@pytest.mark.parametrize(
    ("model", "code", "phrase"),
    [
        (StateSpace([[-1, 4], [-4, -1]], [1, 0], [1, 0]), 3, "oscillates"),
        (StateSpace(np.diag([-1, -2]), [1, 1], [1, -1]), 3, "1 of its 2 terms is negative"),
        (StateSpace([[-1, 1], [0, -1]], [0, 1], [1, 0]), 3, "multiple pole"),
        (StateSpace(1, 1, 1), 3, "unstable"),
        (StateSpace(-1, 1, 1, -0.1), 3, "negative resistance"),
        (StateSpace(-np.eye(2), np.eye(2), np.eye(2)), 2, "needs one port"),
        (StateSpace(0.5, 1, 1, dt=1), 2, "discrete"),
    ],
)
def test_what_is_no_such_network_is_refused_with_the_reason(mor, model, code, phrase):
    mor_cli.save(model, "model.mat")
    assert mor("convert", "model.mat", "part.cir", "--network", "cauer").refuses(code, phrase)
    assert not Path("part.cir").exists()


def test_only_a_spice_file_is_a_network(mor):
    ran = mor("reduce", SAMPLES / "generated_zth.csv", "--order", 4, "--network", "foster")
    assert ran.refuses(2, "-o NAME.cir")


def test_the_sample_gives_back_the_network_that_made_it(mor):
    options = "--order", 8, "--network", "foster", "-o", "part.cir", "--json"
    network = mor("reduce", SAMPLES / "generated_zth.csv", *options).report["export"]["network"]
    assert network["R"] == pytest.approx([0.012, 0.035, 0.09, 0.16, 0.083], rel=0.15)
