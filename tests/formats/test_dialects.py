"""Netlists in the dialects of four simulators, against closed forms and ngspice."""

import math
import shutil
from pathlib import Path

import pytest

import mor_cli
from tests.exports.simulators import ngspice
from tests.references import response
from tests.trials.netlists.trials import run_trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DRIVEN = "title\nI1 0 in ac 1\n"
SHOWS = {"ngspice": ".control\n.endc", "ltspice": ".backanno", "pspice": "* PSpice", "hspice": ".option post"}


def load(text, encoding="utf-8", **options):
    Path("net.cir").write_bytes(text.encode(encoding))
    return mor_cli.load("net.cir", **options)


def at(model, frequency=0.0):
    return response(model, frequency)[0, 0]


@pytest.mark.parametrize(
    ("folder", "frequency", "value"),
    [
        ("spice_end_in_include", 0, 1000 / 3),
        ("spice_ground_or_global_pin", 0, 1100),
        ("spice_include_spelling", 0, 500),
        ("spice_lib_section", 0, 800),
        ("spice_options", 0, 500),
        ("spice_power_sign", 0, 38),
        ("spice_sibling_parameter", 0, 200),
        ("spice_source_resistance", 0, 1 / 150),
        ("spice_temp", 0, 1400),
        ("spice_title_as_table", 0, 1000),
        ("spice_latin1_micro", 1e3, 1 / (1e-3 + 4.7e-3j)),
        ("ltspice_encoding", 1e5, 1 / (10 + 2.2j + 1 / (1 / 8 + 0.47j))),
        ("dollar_nodes", 1e6, 1 / (1e3 + 1 / 1e-3j)),
        ("rser", 0, 5.02),
        ("bare_params", 0, 0.2),
        ("x_suffix", 0, 1e7),
    ],
)
def test_the_samples(folder, frequency, value, inputs):
    path = next(file for file in sorted((inputs / "dialects" / folder).iterdir()) if file.stem in ("c", "in"))
    needs_option = folder in ("spice_power_sign", "spice_sibling_parameter", "spice_ground_or_global_pin")
    if needs_option:
        with pytest.raises(mor_cli.InputError, match="--read-as ngspice"):
            mor_cli.load(path)
    model = mor_cli.load(path, read_as="ngspice" if needs_option else ())
    assert at(model, frequency) == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize(
    ("cards", "usual", "dialect", "own"),
    [
        ("R1 in 0 4k7", 4700, "pspice", 4000),
        ("R1 in 0 1G5", 1.5e9, "ngspice", 1e9),
        ("R1 in 0 2x", 2e6, "ltspice", 2),
        ("R1 in 0 {1e6*2mil}", 50.8, "ngspice", 2000),
        ("R1 in 0 100 tc=0.01,1e-4\n.temp 37", 111, "hspice", 113.44),
        ("R1 in 0 rm 10\n.model rm res(r=3 dev=5%)", 30, "ngspice", 10),
        ("L1 in a 1u\nR1 a 0 1m", 1e-3, "ltspice", 2e-3),
        ("R0 in a 0\nR1 a 0 1m", 1e-3, "ngspice", 2e-3),
        ("R1 in ground 1\nR2 ground 0 2", 3, "hspice", 1),
        ("R1 in gnd 1\nR2 gnd 0 2", 1, "pspice", 3),
        ("R1 in 0 2\n.end\nR2 in 0 2", 2, "ngspice", 1),
    ],
)
def test_a_convention_decides_unless_a_simulator_is_shown(cards, usual, dialect, own):
    bare, told = load(f"{DRIVEN}{cards}\n"), load(f"{DRIVEN}{cards}\n", read_as=dialect)
    shown = load(f"{DRIVEN}{SHOWS[dialect]}\n{cards}\n")
    assert (at(bare), at(told), at(shown)) == pytest.approx((usual, own, own))
    assert all("holds for" in note for note in told.source.notes)


@pytest.mark.parametrize(
    ("cards", "values"),
    [
        ("R1 in 0 {20+(-2)**3}", {"ngspice": 28, "ltspice": 12}),
        ("R1 in 0 '100*pow(4,1.5)'", {"ngspice": 800, "hspice": 400}),
        ("R1 in 0 '20+pwr(-2,3)'", {"ngspice": 28, "hspice": 12}),
        ("R1 in 0 {if(0.3,2,5)}", {"pspice": 2, "ltspice": 5}),
        (".param i=2a\nR1 in 0 {1+i}", {"ngspice": 1, "pspice": 3}),
        (".param r=5\n.subckt s a r=7\nR1 a 0 'r'\n.ends\nX1 in s", {"ngspice": 7, "hspice": 5}),
        (".param k=3\n.subckt s a j=1\nR1 a 0 {k}\n.ends\nX1 in s k=7", {"ngspice": 3, "ltspice": 7}),
        (".param a=9\n.subckt s p a=1 b=1\nR1 p 0 {b}\n.ends\nX1 in s a=4 b={2*a}", {"ngspice": 8, "ltspice": 18}),
        (".subckt s a gnd\nR1 a gnd 1\n.ends\nX1 in b s\nR2 b 0 2", {"ngspice": 1, "ltspice": 3}),
        ("R1 in 0 rm 10\n.model rm r(r=3)", {"ngspice": 10, "pspice": 30}),
    ],
)
def test_two_models_are_refused_until_the_simulator_is_known(cards, values):
    with pytest.raises(mor_cli.InputError, match=r"line \d.* simulators differ on .* has .* has .*--read-as"):
        load(f"{DRIVEN}{cards}\n")
    for dialect, value in values.items():
        assert at(load(f"{DRIVEN}{cards}\n", read_as=dialect)) == pytest.approx(value)
        assert at(load(f"{DRIVEN}{SHOWS[dialect]}\n{cards}\n")) == pytest.approx(value)


@pytest.mark.parametrize(
    ("cards", "ohms"),
    [
        ("R1 in 0 {abs((-2)**3)}", 8),
        (".param spare={(-2)**3}\nR1 in 0 8", 8),
        (".param r=7\n.subckt s a r=7\nR1 a 0 'r'\n.ends\nX1 in s", 7),
        (".subckt s p a=1 b=1\nR1 p 0 {a}\n.ends\n.param a=9\nX1 in s a=4 b={2*a}", 4),
        ("R1 in 0 100 tc1=0.01", 100),
        ("R1 in 0 100 tc1=0.01 dtemp=10", 110),
        ("L1 in a 1u\nR1 a 0 2\nI2 0 a 2A", 2),
    ],
)
def test_a_difference_that_does_not_reach_the_model_is_none(cards, ohms):
    model = load(f"{DRIVEN}{cards}\n")
    assert at(model) == pytest.approx(ohms)
    assert all("holds for" in note for note in model.source.notes)


@pytest.mark.parametrize(
    ("cards", "ohms", "dissenter"),
    [
        ("R1 in 0 {10^3+5}", 1005, "ltspice"),
        ("R1 in 0 {limit(7,1,2)}", 2, "ngspice"),
        (".subckt s p\nR1 p 0 12 m=3\n.ends\nX1 in s m=2", 2, "ngspice"),
    ],
)
def test_a_simulator_that_cannot_be_meant_drops_out(cards, ohms, dissenter):
    assert at(load(f"{DRIVEN}{cards}\n")) == pytest.approx(ohms)
    for text, options in ((f"{SHOWS[dissenter]}\n{cards}", {}), (cards, {"read_as": dissenter})):
        with pytest.raises(mor_cli.InputError, match="say --read-as") as refusal:
            load(f"{DRIVEN}{text}\n", **options)
        advised = str(refusal.value).split("--read-as ")[1].split()[0]
        assert at(load(f"{DRIVEN}{text}\n", read_as=advised)) == pytest.approx(ohms)


def test_the_file_tells_its_dialect():
    model = load(f"{DRIVEN}.option post=2\nR1 in \\\\\n0 2x $ mega\n.connect in a\nR2 a GROUND 2x\n")
    assert at(model) == pytest.approx(1e6)
    assert model.source.notes == ("the node ground is ground: its post shows that the netlist is for HSPICE",)


def test_braces_outweigh_an_option_that_others_ignore():
    assert at(load(f"{DRIVEN}.option post\nR1 in 0 {{pow(4,1.5)}}\n")) == pytest.approx(8)


def test_a_library_does_not_lend_its_comments_to_the_deck():
    Path("part.inc").write_text("* Tested in LTspice and made with PSpice\n.subckt s a\nR_R1 a 0 1m\n.ends\n")
    assert at(
        load(f"{DRIVEN}* from ltspice.cir\n.include part.inc\nL1 in a 1u\nX1 a s\nR1 a gnd 1m\n")
    ) == pytest.approx(5e-4)


def test_a_tank_in_ltspice_has_its_milliohm():
    tank = "I1 0 n1 AC 1\nL1 n1 0 1u\nC1 n1 0 100u\nR1 n1 0 1k\n"
    wanted = 1 / (1 / (1e-3 + 0.1j) + 10j + 1e-3)
    assert at(load(f"* C:\\designs\\tank.asc\n{tank}"), 1e5) == pytest.approx(wanted)
    assert at(load(f"* C:\\designs\\tank.asc\n{tank}.options thev_induc=1\n"), 1e5) == pytest.approx(1000)


def test_what_ltspice_calls_linear():
    cards = "R1 a 0 1G5\nB1 a 0 I=V(a)*1m*vt Rpar=100\nB2 a 0 R=100\nI1 a 0 R=100\nR2 a 0 {1e3*((1>0)^(2>3))}\n"
    model = load(f"*\n.param vt={{BOLTZ*300/ECHARGE}}\n{cards}", ports="a")
    assert at(model) == pytest.approx(1 / (0.031 + 0.025852e-3 + 1 / 1.5e9))


def test_a_lib_card_brings_no_test_bench():
    Path("parts.lib").write_text("* parts\n.subckt load p\nR1 p 0 100\n.ends\nRtest in 0 100\nD1 in 0 d\n")
    for options in ({}, {"read_as": "ltspice"}, {"read_as": "pspice"}):
        assert at(load(f"{DRIVEN}.lib parts.lib\nX1 in load\n", **options)) == pytest.approx(100)


@pytest.mark.parametrize("options", [{}, {"read_as": "ngspice"}])
def test_attofarads(options):
    assert at(load(f"{DRIVEN}C1 in 0 500a\n", **options), 1e15) == pytest.approx(-2j)


@pytest.mark.parametrize(
    "cards",
    [
        "R1 in 0 1\nB1 in 0 I=v(in)*(10+pow(-2,3))",
        "R1 in 0 1\nB1 in 0 I=v(in)*(10+pwr(-2,3)+2*-3**2/20)",
        "R1 in 0 1\nG1 in 0 value={v(in)*(10+pow(-2,3))}",
        "R1 in 0 1\nG1 in 0 in 0 {10+pow(-2,3)}",
        ".param k={pow(-2,3)}\nR1 in 0 1\nB1 in 0 I=v(in)*(10+k)",
        "R1 in 0 1\nB1 in 0 I=v(in)*{2+3}",
        "R1 in 0 1\nG1 in 0 value={v(in)*{2+3}}",
        "R1 in 0 {20+pow(-2,3)+0*temper}",
        ".option scale=1e-6\nR1 in 0 poly l=10 w=2\n.model poly r rsh=100 narrow=0.5u",
        ".option scale=1e-6\nR1 in 0 poly l=10\n.model poly r rsh=100 defw=2u short=1u",
        ".subckt s p\nR1 p m 6\nR2 m 0 6\nG1 p 0 value={v(m)/5}\n.ends\nX1 in s m=2",
        ".options rseries=5\n.subckt s p\nL1 p 0 1n\n.ends\nX1 in s m=2",
    ],
)
def test_as_ngspice_runs_it(cards):
    volts = ngspice(f"I1 0 in dc 0 ac 1\n{cards}", "ac lin 1 1 1", ["v(in)"])[1]
    assert at(mor_cli.load("bench.cir"), math.tau) == pytest.approx(volts.item())


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le", "utf-16", "utf-8"])
def test_a_crystal_with_parasitics(encoding):
    model = load(f"{DRIVEN}C§1 in 0 2µ Rser=3 Lser=5m RLshunt=70 Rpar=1k Cpar=1µ m=2\n", encoding)
    s = 3e3j
    arm = 3 + 1 / (2e-6 * s) + 1 / (1 / (5e-3 * s) + 1 / 70)
    assert at(model, s.imag) == pytest.approx(0.5 / (1 / arm + 1e-3 + 1e-6 * s))


@pytest.mark.parametrize(
    ("cards", "ohms"),
    [
        ("G1 in 0 VALUE { V(in)/4 }", 4),
        ("G1 in 0 (in,0) 0.25", 4),
        ("V1 in a 0\nH1 a 0 POLY(1) V1 0 4", 4),
        ("V1 in 0 0 Rser=4", 4),
        ("C1 in 0 Q=2*x\nL1 in a Flux=x*3\nR1 a 0 {tbl(1.5,1,2,2,6)}", 1 / (2j + 1 / (4 + 3j))),
        ("R1 in $G_VSS 1\nX1 s\n.subckt s\nR1 $G_VSS 0 3\n.ends", 4),
    ],
)
def test_other_spellings(cards, ohms):
    assert at(load(f"{DRIVEN}{cards}\n"), 1.0) == pytest.approx(ohms)


LIBRARY = """* parts
.subckt led a k
D1 a k blue
.include missing.inc
.ends
.ends
.subckt twin a
R1 a 0 1
.ends
.subckt twin a
R1 a 0 2
.ends
.end
.subckt good a
R1 a 0 5
.ends
.subckt cut a
"""


def test_only_the_chosen_subcircuit_must_be_sound(mor):
    assert at(load(LIBRARY, subckt="good")) == 5
    for name, phrase in (("led", "missing.inc"), ("twin", "defined twice"), ("cut", "no .ends")):
        assert mor("info", "net.cir", "--subckt", name).refuses(2, phrase)


def test_info_lists_what_has_no_bearing(mor):
    load(f"{DRIVEN}R1 in 0 1\nC1 in 0 1\n.tran 1 2\n.options reltol=1e-4\n.subckt spare a\nQ1 a 0 0 n\n.ends\n")
    report = mor("info", "net.cir", "--json").report
    assert report["left_out"] == ["the cards .tran, .options of the solver", "the subcircuits spare"]
    assert not report["warnings"]


@pytest.mark.slow
def test_a_small_file_that_stands_for_a_large_circuit_gets_its_time(inputs, monkeypatch):
    text = (inputs / "dialects/spice_valid_called_damaged/c.cir").read_text().replace("out s6", "out s5")
    monkeypatch.setattr("mor_cli.formats.isolation._LEAST_SECONDS", 1)
    assert load(text).order == 100_001


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_a_sample_of_the_campaign():
    verdicts = [run_trial(seed)[0] for seed in range(40)]
    assert not {"wrong", "refused"} & set(verdicts)
    assert verdicts.count("alike") > 30


def test_parameters_that_only_the_caller_or_the_user_gives():
    deck = f"{DRIVEN}X1 in s params: m=3\n.subckt s a\nR1 a 0 {{m*k}}\n.ends\n.temp = 20\n"
    assert at(load(deck, at="k=2")) == pytest.approx(6)
    with pytest.raises(mor_cli.InputError, match="--at k=VALUE"):
        load(deck)


def test_a_node_with_a_number_for_its_name():
    deck = "t\nV1 1 0 ac 1\nR1 1 2 1\nR2 2 4 1\nR3 4 0 2\n"
    assert at(load(deck, ports="V1,4", inputs="V1", outputs="4")) == pytest.approx(0.5)
    with pytest.raises(mor_cli.InputError, match="name:2 or position:2"):
        load(deck, ports="V1,4,2", outputs="2")
