"""Inner delays, lines and sources that depend on frequency, reduced in a band."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose
from scipy import sparse

import mor_cli
from mor_cli.formats.assembly.model import model_from_variables
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.matlab.objects import object_node
from mor_cli.formats.tree import resolved
from mor_cli.models.delays import pade
from mor_cli.options.reading import Reading
from tests.delayed_models import between_loads, response
from tests.trials import delays as trials

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


def loaded(**variables):
    scipy.io.savemat("model.mat", variables)
    return mor_cli.load("model.mat")


def part(*cards, **reading):
    Path("part.cir").write_text("\n".join(["* part", *cards, ""]))
    return mor_cli.load("part.cir", **reading)


def gain_of(*cards):
    """From the voltage at node 1 to that at node 2."""
    return part("V1 1 0 AC 1", "I2 0 2 AC 1", "R1 1 0 1", "R2 2 0 1", *cards, inputs=1, outputs=2)


@pytest.mark.parametrize("radians", [0.01, 3, 200])
def test_a_pade_approximant_is_its_delay(radians):
    grid = np.linspace(0, radians / 2, 50)
    assert_allclose(response(mor_cli.StateSpace(*pade(2, grid[-1])), grid).ravel(), np.exp(-2j * grid), atol=2e-10)


@pytest.mark.parametrize(("gain", "unstable"), [(1.55, 0), (1.59, 2), (7.8, 2), (7.9, 4)])
def test_unstable_poles_are_counted_even_beyond_the_band(gain, unstable):
    """x' = −k·x(t − 1) gains an unstable pair at each k = π/2 + 2πn."""
    model = loaded(A=0.0, A_delay_1=-gain, StateDelay=1.0, B=1.0, C=1.0)
    assert mor_cli.analyze(model).info().report["unstable_order"] == unstable
    result = mor_cli.reduce(model, band=(0, 0.3)).model
    assert np.count_nonzero(np.linalg.eigvals(result.A).real > 0) == unstable
    if unstable:
        assert not mor_cli.check(model, mor_cli.StateSpace([[-gain]], [[1]], [[1]]), band=(0, 1e-4))


def test_a_loop_that_never_rolls_off_is_refused():
    model = loaded(
        E=np.diag([1.0, 0]),
        A=[[-1.0, 1], [0, -1]],
        A_delay_1=np.diag([0, 1.2]),
        StateDelay=1.0,
        B=[[0.0], [1]],
        C=[[1.0, 0]],
    )
    with pytest.raises(mor_cli.ReductionError, match="cannot be shown to be stable"):
        mor_cli.reduce(model, band=(0, 1))


def test_it_needs_a_band_and_is_stored_as_it_is(mor):
    loaded(A=-2.0, A_delay_1=-1.0, StateDelay=1.0, B=1.0, C=1.0)
    assert mor("reduce", "model.mat").refuses(2, "--band")
    assert mor("simulate", "model.mat").refuses(2, "reduce it with --band first")
    assert mor("convert", "model.mat", "copy.npz").code == 0
    assert (
        mor("compare", "copy.npz", "--band", "0:5", "--order", "3,5", "--plot", "p.svg", "--json").report["full_order"]
        == 1
    )


def test_a_discrete_inner_delay_is_exact():
    model, z = loaded(A=0.5, A_delay_1=0.2, StateDelay=3, B=1.0, C=1.0, Ts=1.0), np.exp(1j * np.arange(3.0))
    assert_allclose(response(model, np.arange(3.0)).ravel(), 1 / (z - 0.5 - 0.2 / z**3))


@pytest.mark.parametrize("is_everywhere", [False, True])
@pytest.mark.parametrize("is_stable", [True, False])
def test_a_large_rod_with_a_delayed_feedback(is_everywhere, is_stable):
    size = 1500
    A = (size + 1) ** 2 * sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(size, size), format="csc")
    B, C = size * np.eye(size, 1, -size // 4), np.eye(1, size, size // 2)
    # With a delay of 1, the loop is stable about as long as its gain at DC is below 1.
    late = (0.9 if is_stable else 1.3) * (
        -(np.pi**2) * sparse.eye_array(size) if is_everywhere else -8 * sparse.csc_array(B) @ sparse.csc_array(C)
    )
    result = mor_cli.reduce(loaded(A=A, A_delay_1=late, StateDelay=1.0, B=B, C=C), band=(0, 10)).model
    assert (np.linalg.eigvals(result.A).real < 0).all() == is_stable
    if not is_stable:  # shares are then those of the stable part
        return
    grid = np.linspace(0, 10, 41)
    exact = [
        C @ sparse.linalg.spsolve((1j * w * sparse.eye_array(size) - A - np.exp(-1j * w) * late).tocsc(), B)
        for w in grid
    ]
    assert_allclose(response(result, grid).ravel(), np.ravel(exact), atol=0.01 * np.abs(exact).max())


@pytest.mark.slow
@needs_ngspice
@pytest.mark.parametrize(
    "line",
    [
        "T1 1 0 2 0 Z0=55 TD=100p",
        "T1 1 0 0 2 Zo=55 F=2.5G",
        "O1 1 0 2 0 m\n.model m LTRA(R=300 L=275n C=91p LEN=0.02 nocontrol)",
        "O1 1 0 2 0 m\n.model m ltra r=2k l=0 c=100p len=0.1",
    ],
)
def test_a_line_is_the_one_of_ngspice(line, mor):
    part(".subckt board a b", "R1 a 1 2", "C1 1 0 0.5p", line, "C2 2 0 0.5p", "R2 2 b 2", ".ends")
    report = mor("reduce", "part.cir", "--accuracy", 1e-4, "--band", "0:5GHz", "-o", "out.cir", "--json").report
    assert report["passive"] and report["errors"]["dc_relative"] < 1e-9
    for ohms in (1, 50, 1e4):
        full, small = (between_loads(name, ohms, "ac lin 101 1 5G")[1] for name in ("part.cir", "out.cir"))
        assert np.abs(full - small).max() <= report["accuracy"]["found"] + 1e-9
    assert mor("check", "part.cir", "out.cir", "--band", "0:5GHz").code == 0


@pytest.mark.slow
@needs_ngspice
@pytest.mark.parametrize(("kind", "seed"), [("inner", 1), ("inner", 2), ("lines", 1)])
def test_a_sample_of_the_campaign(kind, seed):
    assert trials.run_trial(seed, kind)[2:] == ("right", "")


@pytest.mark.parametrize(
    "card",
    [
        "E1 2 0 LAPLACE {V(1)} = {(2 + s*1m)/(1 + s/1k)^2}",
        "E1 2 0 laplace {2*v(1,0)} {(1 + s/2k)/pwr(1 + s*tau, 2)}",
        "E1 2 0 1 0 Laplace=(2+s*tau)/(1+s*tau)**2 window=1m",
        "G1 0 2 LAPLACE 1 0 2, 1m / 1, 2m, 1u",
        "B1 2 0 V=2*V(1) Laplace=(1+s/2k)/(1+2m*s+1u*s*s)",
    ],
)
def test_a_rational_formula_needs_no_band(card):
    s = 1j * np.geomspace(10, 1e5, 9)
    assert_allclose(response(gain_of(".param tau=1m", card), s.imag).ravel(), (2 + s / 1e3) / (1 + s / 1e3) ** 2)


@pytest.mark.parametrize(
    ("card", "exact"),
    [
        ("E1 2 0 LAPLACE {V(1)} = {exp(-s*1m)/(1+s*1m)}", lambda s: np.exp(-s / 1e3) / (1 + s / 1e3)),
        ("E1 2 0 LAPLACE {V(1)} = {1/(1+sqrt(s/1k))}", lambda s: 1 / (1 + np.sqrt(s / 1e3))),
        ("E1 2 0 DELAY 1 0 TD=1m", lambda s: np.exp(-s / 1e3)),
    ],
)
def test_any_other_formula_is_followed_in_a_band(card, exact):
    s = 1j * np.append(0, np.geomspace(1e-2, 1e4, 300))
    assert_allclose(response(mor_cli.reduce(gain_of(card), band=(0, 1e4)).model, s.imag).ravel(), exact(s), atol=0.01)


@pytest.mark.parametrize("formula", ["exp(s*1m)", "1/(1-sqrt(s/1meg))", "1/(1-2*exp(-s))"])
def test_a_formula_that_is_not_stable_is_refused(formula):
    with pytest.raises(mor_cli.ReductionError, match="causal and stable"):
        mor_cli.reduce(gain_of(f"E1 2 0 LAPLACE {{V(1)}} = {{{formula}}}"), band=(0, 1e3))


def test_a_table_holds_within_its_frequencies():
    hertz = np.append(0, np.geomspace(1, 1e4, 60))
    values = 1 / (1 + 1j * hertz / 100) ** 2
    rows = [f"+ ({f:.9g}, {20 * np.log10(abs(v)):.9g}, {np.angle(v, deg=True):.9g})" for f, v in zip(hertz, values)]
    model = gain_of("E1 2 0 FREQ {V(1)} =", *rows)
    result = mor_cli.reduce(model, band="0:10kHz").model
    assert result.order == 2
    assert_allclose(response(result, 2 * np.pi * hertz).ravel(), values, atol=0.01)
    with pytest.raises(mor_cli.InputError, match="holds only from 0 to 10000 Hz"):
        mor_cli.reduce(model, band="0:20kHz")


@pytest.mark.parametrize(("gain", "is_stable"), [(1.5, True), (4.0, False)])
def test_an_amplifier_around_a_line(gain, is_stable):
    """Its loop has the gain·e^(−sτ)/(1 + sτ), which is stable up to a gain of 2.26."""
    model = gain_of(f"E1 3 0 1 2 {gain}", "T1 3 0 4 0 Z0=50 TD=1n", "R4 4 0 50", "G1 0 2 4 0 1", "C2 2 0 1n")
    result = mor_cli.reduce(model, band="0:100MHz").model
    assert (np.linalg.eigvals(result.A).real < 0).all() == is_stable


def scattering(impedances, ohms=50.0):
    identity = ohms * np.eye(impedances.shape[-1])
    return np.linalg.solve(impedances + identity, impedances - identity)


def assert_impedance(cards, band, exact, mor):
    """As the written subcircuit has it, between loads of 50 Ω."""
    Path("part.cir").write_text("\n".join(["* part", *cards, ".ends", ""]))
    report = mor("reduce", "part.cir", "--band", "{}:{}".format(*band), "-o", "small.cir", "--json").report
    grid = np.linspace(*band, 201)[1:]
    found = response(mor_cli.load("small.cir"), grid)
    assert_allclose(scattering(found), scattering(np.moveaxis(np.array(exact(1j * grid)), -1, 0)), atol=0.01)
    return report


def test_a_line_without_any_loss(mor):
    def exact(s):
        own, mutual = 75 / np.tanh(2e-9 * s), 75 / np.sinh(2e-9 * s)
        return [[own, mutual], [mutual, own]]

    assert assert_impedance([".subckt cable a b", "T1 a 0 b 0 Z0=75 TD=2n"], (0, 3e9), exact, mor)["passive"]


def test_an_output_that_sees_only_lossless_poles(mor):
    def exact(s):
        own, mutual = 75 / np.tanh(1e-9 * s), 75 / np.sinh(1e-9 * s)
        return [[own + 0.5, mutual], [mutual, own]]

    cards = [".subckt cable a b", "R1 a c 0.5", "T1 c 0 b 0 Z0=75 TD=1n"]
    assert assert_impedance(cards, (0, 6e9), exact, mor)["reduced_order"] <= 18


@pytest.mark.parametrize("ohms", [1e3, 1e15])
def test_a_delay_behind_a_buffer(ohms, mor):
    cards = [".subckt late a b", f"R1 a 0 {ohms}", "E1 c 0 a 0 1", "T1 c 0 d 0 Z0=1 TD=100n", "R2 d 0 1"]
    cards += ["E2 e 0 d 0 1", "R3 e b 50"]

    def exact(s):
        return [[ohms + 0 * s, 0 * s], [ohms * np.exp(-1e-7 * s), 50 + 0 * s]]

    assert_impedance(cards, (0, 2e7), exact, mor)


def test_the_skin_effect_stays_passive(mor):
    cards = [".subckt coil a", "L1 a b 10n", "R1 b c 0.1", "C1 a 0 0.2p", "G1 c 0 LAPLACE {V(c)*5e4} = {1/sqrt(s)}"]

    def exact(s):
        return [[1 / (0.2e-12 * s + 1 / (1e-8 * s + 0.1 + np.sqrt(s) / 5e4))]]

    assert assert_impedance(cards, (1e6, 2e10), exact, mor)["passive"]


@pytest.mark.parametrize("words", ["db freq=(10,0,0)(1000,-40,-90)", "mag freq=(10,1,0) (1000,.01,-90)"])
def test_a_table_of_ltspice(words):
    table = gain_of(f"B1 3 0 V=v(1) {words}", "G1 0 2 3 0 1").terms[0].factor
    assert table(np.array([200j * np.pi])) == pytest.approx(0.1 * np.exp(-0.25j * np.pi))


def test_a_parameter_beside_an_inner_delay(mor):
    scipy.io.savemat("m.mat", {"A": -1.0, "A_h": -2.0, "A_delay_1": -0.5, "StateDelay": 2.0, "B": 1.0, "C": 1.0})
    small, s = mor_cli.reduce(mor_cli.load("m.mat", at={"h": 0.5}), band=(0, 3)).model, 1j * np.linspace(0, 3, 30)
    assert_allclose(response(small, s.imag).ravel(), 1 / (s + 2 + 0.5 * np.exp(-2 * s)), atol=0.006)
    assert mor("reduce", "m.mat", "--at", "h=0.5", "--at", "delay_1=0", "--band", "0:3").refuses(2, "delay_1")
    assert mor("reduce", "m.mat", "--param", "h=0:1", "--band", "0:3").refuses(2, "family")


def test_parameters_in_braces_and_a_check_with_them(mor):
    Path("line.lib").write_text(".subckt line a b {LEN=??? R=1}\nR1 a c {R}\nT1 c 0 b 0 Z0=50 TD={LEN*5n}\n.ends\n")
    assert mor("reduce", "line.lib", "--band", "0:100MHz").refuses(2, "--at")
    options = ["--band", "0:100MHz", "--at", "len=2"]
    assert mor("reduce", "line.lib", *options, "-o", "small.mat").code == 0
    assert mor("check", "line.lib", "small.mat", *options).code == 0


def test_a_line_of_the_txl_model():
    values = "R=2 L=250n G=0 C=100p"
    forms = (
        ("O1 1 0 2 0 own", f".model own LTRA {values} LEN=3"),
        ("Y1 1 0 2 0 own", f".model own TXL {values} LENGTH=3"),
    )
    first, second = (gain_of(*cards).terms[0].factor.line for cards in forms)
    assert replace(first, name="Y1") == second


def from_object(classname, data, size):
    tree = resolved(object_node("sys", classname, lambda: {"Data_": data, "IOSize_": np.array(size, float)}))
    return model_from_variables(Variables(tree, tree, {}), Reading())


def test_a_matlab_tf_whose_delays_are_no_sums():
    delays, lags = np.array([[1.0, 3], [7, 3]]), np.array([[16.7, 21], [10.9, 14.4]])
    data = {"num": [np.array([[0, 1.0]])] * 4, "den": [np.array([[lag, 1]]) for lag in lags.ravel("F")]}
    model = from_object("tf", data | {"Delay": {"IO": delays}, "Ts": np.zeros((1, 1))}, (2, 2))
    small, s = mor_cli.reduce(model, band=(0, 1)).model, 1j * np.linspace(0, 1, 30)[:, None, None]
    assert_allclose(response(small, s.imag.ravel()), np.exp(-delays * s) / (lags * s + 1), atol=0.015)


def test_a_matlab_ss_with_an_internal_delay():
    """The loop e^{−s}/(s + 2), closed by unity feedback."""
    data = {"a": np.array([[-2.0]]), "b": np.array([[0, 1.0]]), "c": np.array([[1.0], [-1]]), "d": np.eye(2, k=-1)}
    model = from_object("ss", data | {"Delay": {"Internal": np.array([1.0])}, "Ts": np.zeros((1, 1))}, (1, 1))
    small, s = mor_cli.reduce(model, band=(0, 5)).model, 1j * np.linspace(0, 5, 30)
    assert_allclose(response(small, s.imag).ravel(), 1 / (np.exp(s) * (s + 2) + 1), atol=0.006)


def test_a_table_is_judged_by_its_own_rows():
    hertz = np.geomspace(10, 1e5, 81)
    values = 1 / (1 + 1j * hertz / 1e3)

    def filter_of(values):
        rows = "".join(f"({f},{abs(value)},{np.angle(value, True)})" for f, value in zip(hertz, values))
        return part(".subckt low a b", "R1 a 0 1k", f"B1 c 0 V=v(a) mag freq={rows}", "R2 c b 50", ".ends")

    small = mor_cli.reduce(filter_of(values), band="10Hz:100kHz").model
    assert small.order == 1
    values[57] += 0.05
    assert not mor_cli.check(filter_of(values), small, band="10Hz:100kHz")


def test_a_passive_line_passes_for_passive_and_info_tells_stability(mor):
    part(".subckt cable a b", "R1 a c 30", "T1 c 0 b 0 Z0=50 TD=2n", "C1 b 0 2p", ".ends")
    assert mor("reduce", "part.cir", "--band", "0:500MHz", "-o", "small.cir").code == 0
    assert mor("check", "part.cir", "small.cir", "--band", "0:500MHz", "--require-passive").code == 0
    loaded(A=0.0, A_delay_1=-2.0, StateDelay=1.0, B=1.0, C=1.0)
    assert "2 unstable" in mor("info", "model.mat").out


def test_a_capacitor_on_a_source_and_a_unit_after_braces():
    model = part("I1 0 1 AC 1", "B1 1 0 I=v(1) Rpar=1 Cpar=3", "R1 1 0 {1/2}ohm")
    assert abs(response(model, np.array([2.0])).item()) == pytest.approx(abs(1 / (4 + 6j)))
