"""Post-layout netlists are reduced rightly: by a dense judge, by closed forms, and in ngspice."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import mor_cli
from tests.trials import layouts
from tests.trials.layouts import fault, parsed

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")


def reduced(text, **options):
    Path("in.spice").write_text(text)
    return mor_cli.reduce(mor_cli.load("in.spice"), **options)


def wire(net, start, end, count, ohms=2.5, farads=2e-16, ground="vss"):
    nodes = [start, *(f"{net}.n{k}" for k in range(count - 1)), end]
    cards = (
        f"R{net}{k} {nodes[k]} {nodes[k + 1]} {ohms}\nC{net}{k} {nodes[k + 1]} {ground} {farads}\n"
        for k in range(count)
    )
    return "".join(cards)


def subcircuit(pins, *cards):
    return f"* test\n.subckt block {pins}\n" + "\n".join(cards) + "\n.ends\n"


def values(text, letter):
    return {
        frozenset(words[1:3]): float(words[3])
        for words in map(str.split, text.splitlines())
        if words and words[0][0] == letter
    }


@pytest.mark.parametrize("seed", range(len(layouts.SHAPES)))
def test_a_sample_of_the_campaign(seed):
    outcome = layouts.run_trial(seed)
    assert outcome.verdict == "right", outcome.detail


def test_a_short_uniform_wire_becomes_its_pi_section():
    text = reduced(
        subcircuit("a vss", "X1 a.t0 vss fet", wire("a", "a", "a.t0", 100, 2, 1e-18)), band="0:1GHz"
    ).model.text
    assert values(text, "R") == {frozenset(["a", "a.t0"]): pytest.approx(200)}
    assert sum(values(text, "C").values()) == pytest.approx(1e-16, abs=1e-24)


def test_a_tighter_accuracy_keeps_more():
    counts = [reduced(layouts.layout(1), accuracy=share).model.elements for share in (1e-4, 1e-3, 1e-2)]
    assert counts[0] > counts[1] > counts[2]


def test_a_supply_keeps_the_resistor_that_all_its_current_takes():
    """With a load at the pin, 2 Ω would look negligible. The 40 devices behind it see 80 Ω each."""
    fingers = [f"X{k} vdd.t{k} g 0 0 fet w=1 l=1\nR{k} vdd.n0 vdd.t{k} 0.1" for k in range(40)]
    text = reduced(subcircuit("vdd g", "Rfeed vdd vdd.n0 2", *fingers)).model.text
    assert [ohms for nodes, ohms in values(text, "R").items() if "vdd" in nodes] == [pytest.approx(2, rel=0.01)]
    assert len(values(text, "R")) < 5


@pytest.mark.parametrize(
    ("first", "second"), [("sense_p", "sense_n"), ("n1", "n2"), ("1", "2"), ("p.t0", "n.t0"), ("sense_1", "sense_2")]
)
def test_a_shunt_between_two_nets_is_no_wire(first, second):
    devices = f"M1 a {first} 0 0 n w=1u l=1u\nM2 b {second} 0 0 n w=1u l=1u"
    text = reduced(
        subcircuit("a b", devices, f"Rshunt {first} {second} 10m", wire("a", "a", "a.t0", 9, ground="b"))
    ).model.text
    assert devices in text and values(text, "R")[frozenset([first, second])] == pytest.approx(0.01)


def resistance(text, pin, others):
    """From a pin to ground, with more resistors in the place of the devices."""
    netlist = parsed(text)
    netlist.resistors += others(netlist.devices.values())
    (reflection,) = layouts.scattering(netlist, [pin], [0.0], 1.0)
    return ((1 + reflection) / (1 - reflection)).real.item()


def test_a_wide_switch_keeps_its_resistance():
    """Each finger has 5 Ω when it is on, so contacts of 0.8 Ω matter, though they are nothing beside 1 kΩ."""
    fingers = [f"M{k} d.t{k} g 0 0 n w=500u l=0.5u\nRv{k} d.n{k} d.t{k} 0.8" for k in range(40)]
    source = subcircuit("d g", *fingers, wire("d", "d", "d.n39", 40, 0.01, ground="0"))
    before, after = (
        resistance(text, "d", lambda devices: [(nodes[0], "0", 5.0) for nodes in devices])
        for text in (source, reduced(source).model.text)
    )
    assert after == pytest.approx(before, rel=0.01)


@pytest.mark.parametrize(
    "card",
    [
        "M1 d.t0 g 0 0 n w={wide} l=1u",
        "M1 d.t0 g 0 0 n w=1u l=1u m={many}",
        "X1 d.t0 g 0 0 big_nfet",
        "M1 d.t0 g 0 0 n l=16n nfin=12 nf=40",
        "X1 g d.t0 g g varactor w=40 l=1",
    ],
)
def test_the_wire_to_a_transistor_that_is_large_or_may_be_stays(card):
    assert values(reduced(subcircuit("d g", card, "R1 d d.n0 1", "R2 d.n0 d.t0 1")).model.text, "R") == {
        frozenset(["d", "d.t0"]): 2
    }


def test_a_supply_that_only_the_bench_declares_global_stays():
    devices = "M1 y a vdd.t1 vdd.t2 p w=1u l=1u\nM2 y a 0 0 n w=1u l=1u"
    cards = ["R1 vdd vdd.n0 50", "R2 vdd.n0 vdd.t1 50", "R3 vdd vdd.t2 500"]
    found = values(reduced(subcircuit("a y", devices, *cards)).model.text, "R")
    assert found == {frozenset(["vdd", "vdd.t1"]): pytest.approx(100), frozenset(["vdd", "vdd.t2"]): 500}


def test_the_wire_to_any_other_device_keeps_its_resistance():
    """The ohm in series with a capacitor sets the Q of a tank."""
    cards = [
        "M1 out.t1 g 0 0 n w=1u l=1u",
        "R1 out out.t1 0.1",
        "R2 out out.n1 0.5",
        "R3 out.n1 out.t2 0.5",
        "X1 out.t2 0 mim w=9 l=9",
    ]
    assert values(reduced(subcircuit("out g", *cards)).model.text, "R") == {
        frozenset(["out", "out.t2"]): pytest.approx(1)
    }


@pytest.mark.parametrize("feedback", ["", "Rf in out 1meg"])
def test_a_feedback_capacitor_stays_beside_far_larger_ones(feedback):
    cards = ["M1 out in 0 0 n", feedback, "Cf in out 2e-15", "Cin in 0 1e-12", "Cout out 0 1e-12"]
    assert (
        values(reduced(subcircuit("in out", *cards), band="0:1MHz").model.text, "C")[frozenset(["in", "out"])] == 2e-15
    )


def test_a_thermal_mesh_keeps_its_resistances_to_ambient(mor):
    random, name = np.random.default_rng(0), lambda i, j: f"t{i}x{j}"
    cards = [f"Ra{j} {name(0, j)} 0 20" for j in range(9)]
    for i, j in np.ndindex(9, 9):
        cards.append(f"C{i}x{j} {name(i, j)} 0 1e-3")
        cards += [
            f"R{i}x{j}x{k} {name(i, j)} {name(i + k, j + 1 - k)} {random.uniform(0.5, 2)}"
            for k in (0, 1)
            if max(i + k, j + 1 - k) < 9
        ]
    source = subcircuit(" ".join(name(8, j) for j in range(9)), *cards)
    Path("in.spice").write_text(source)
    assert mor("reduce", "in.spice", "--keep-nodes", "t8x0", "--band", "0:1Hz", "-o", "out.spice").code == 0
    text = Path("out.spice").read_text()
    for pin in ("t8x0", "t8x4"):
        assert resistance(text, pin, lambda _: []) == pytest.approx(resistance(source, pin, lambda _: []), rel=0.01)


def test_a_divider_of_megohms_keeps_its_ratio():
    cards = ["X1 mid.t0 b fet", "R1 a mid.n0 1meg", "R2 mid.n0 mid.t0 3meg", "R3 mid.t0 b 2meg", "R4 a b 5meg"]
    expected = {("a", "mid.t0"): 4e6, ("mid.t0", "b"): 2e6, ("a", "b"): 5e6}
    found = values(reduced(subcircuit("a b", *cards)).model.text, "R")
    assert found == {frozenset(nodes): pytest.approx(ohms) for nodes, ohms in expected.items()}


def test_a_floating_node_keeps_its_crosstalk():
    """Each coupling is far too small for a load of 1 kΩ to show, and together they are all that the node has."""
    pins = [f"b{k}" for k in range(8)]
    cards = [f"C{k} top b{k} {1e-20 * 2**k}\nCg{k} b{k} 0 1f" for k in range(8)]
    text = reduced(subcircuit(" ".join(pins), "X1 top b0 fet", "Ct top 0 1e-20", *cards)).model.text
    shares = np.array([values(text, "C").get(frozenset(["top", pin]), 0) for pin in pins]) / 256e-20
    assert abs(shares - 2.0 ** np.arange(-8, 0)).sum() <= 0.01


def test_small_couplings_go_to_ground():
    cards = [f"C{a}{b} p{a} p{b} 1e-19" for a in range(6) for b in range(a)] + [f"Cg{a} p{a} 0 1f" for a in range(6)]
    text = reduced(subcircuit("p0", "X1 p1 p2 p3 p4 p5 fet", *cards)).model.text
    assert values(text, "C") == {frozenset([f"p{a}", "0"]): pytest.approx(1.0005e-15, abs=1e-22) for a in range(6)}


def test_kept_nodes_stay_apart():
    text = subcircuit("a vss", "X1 a.t0 vss fet", wire("a", "a", "a.t0", 30, ohms=0.001))
    assert "a.n28" not in reduced(text).model.text
    resistors = values(reduced(text, keep_nodes="A.n28,block/a.n3").model.text, "R")
    assert list(resistors.values()) == pytest.approx([0.004, 0.001, 0.025])


def test_the_errors_of_many_instances_do_not_add_up():
    """What one cell could lose alone is too much for a rail of 60 of them."""
    cell = subcircuit("a b g", "X1 a.t0 g g g fet w=1 l=1", "R1 a a.t0 1", wire("w", "a.t0", "b", 20, 0.2, 2e-17, "g"))
    calls = [f"X{k} n{k} n{k + 1} g block" for k in range(60)]
    result = reduced(cell + ".subckt top n0 n60 g\n" + "\n".join(calls) + "\n.ends\n")

    def flat(text):
        cards = [line for line in text.split(".ends")[0].splitlines() if line[:1] in ("X", "R", "C")]
        copies = []
        for k in range(60):
            outer = {"a": f"n{k}", "b": f"n{k + 1}", "g": "g"}
            for name, *nodes, last in (card.removesuffix(" w=1 l=1").split() for card in cards):
                copies.append(" ".join([f"{name}_{k}", *(outer.get(node, f"{node}_{k}") for node in nodes), last]))
        return parsed(subcircuit("n0 n60 g", *copies))

    found = layouts.error(flat(cell), flat(result.model.text), points=4)
    assert result.model.elements < 10 and found <= 1.01 * result.report["errors"]["hinf"] <= 0.0101


def test_couplings_beyond_those_that_are_factored(monkeypatch):
    monkeypatch.setattr("mor_cli.response.loaded_network._FACTORED_COUPLINGS", 5)
    result = reduced(text := layouts.layout(5, shape="slow"))
    found = layouts.error(parsed(text), parsed(result.model.text))
    assert found == pytest.approx(result.report["errors"]["hinf"], rel=0.02) and found < 0.01


def delay(file, call, models=""):
    Path("bench.cir").write_text(
        f"bench\n{models}\n.include {file}\n{call}\nVd vdd 0 1.5\nV1 a 0 pulse(0 1.5 100p 20p 20p 1n 2n)\n.tran 1p 1n\n"
        ".meas tran td trig v(a) val=0.75 rise=1 targ v(y) val=0.75 rise=1\n.end\n"
    )
    ran = subprocess.run(["ngspice", "-b", "bench.cir"], capture_output=True, text=True, timeout=100)
    return float(re.search(r"td\s+=\s+(\S+)", ran.stdout)[1])


@needs_ngspice
def test_a_buffer_whose_models_are_elsewhere_keeps_its_devices_and_its_delay(mor):
    devices = "\n".join(
        f"X{k}{kind} {drain} {gate} {rail} {rail} {kind}fet w={width} l=0.15"
        for k, (drain, gate) in enumerate([("mid.t0", "in.t0"), ("out.t0", "mid.t1")])
        for kind, rail, width in (("p", "vdd", 2), ("n", "vss", 1))
    )
    wires = [
        wire(*ends, 200) for ends in [("in", "in", "in.t0"), ("mid", "mid.t0", "mid.t1"), ("out", "out.t0", "out")]
    ]
    Path("in.spice").write_text(subcircuit("in out vdd vss", devices, *wires))
    report = mor("reduce", "in.spice", "--order", 12, "--band", "0:10GHz", "-o", "out.cir", "--json").report
    assert devices in Path("out.cir").read_text() and report["elements"]["after"] < 40
    models = "".join(
        f".subckt {kind}fet d g s b w=1 l=1\nM1 d g s b {kind} w={{w*1u}} l={{l*1u}}\n"
        f".ends\n.model {kind} {kind}mos {rest}\n"
        for kind, rest in (("n", "vto=0.5 kp=200u"), ("p", "vto=-0.5 kp=80u"))
    )
    before, after = (delay(file, "X1 a y vdd 0 block", models) for file in ("in.spice", "out.cir"))
    assert after == pytest.approx(before, rel=0.01)


@needs_ngspice
def test_the_sample_keeps_its_delay(mor):
    assert "32 devices" in mor("sample", "layout").out
    assert mor("reduce", "layout.spice", "--json").report["elements"]["after"] < 200
    before, after = (delay(file, "X1 a y vdd 0 chains") for file in ("layout.spice", "layout_reduced.spice"))
    assert after == pytest.approx(before, rel=0.01)


def test_a_real_layout(collection):
    result = mor_cli.reduce(mor_cli.load(path := collection / "layouts" / "inverter.spice"))
    assert fault(parsed(path.read_text()), parsed(result.model.text)) is None and result.model.elements < 100
    top = mor_cli.reduce(mor_cli.load(collection / "layouts" / "inverter_top_magic.spice"), band="0:1GHz")
    assert top.model.elements <= 400


def with_many_pins(nets, nodes):
    """The devices are cut out, and their terminals are pins."""
    lines = layouts.layout(6, nets, nodes, "trees").splitlines()
    pins = sorted({word for line in lines if line[0] == "X" for word in line.split() if ".t" in word})
    return subcircuit(" ".join(pins), *(line for line in lines if line[0] in "RC"))


@pytest.mark.parametrize(("nets", "options"), [(5, ["--order", 30, "--band", "0:1GHz"]), (12, [])])
def test_a_subcircuit_with_many_pins_gets_smaller(nets, options, mor):
    Path("in.cir").write_text(text := with_many_pins(nets, 25))
    report = mor("reduce", "in.cir", "-o", "out.cir", "--json", *options).report
    full, small = parsed(text), parsed(Path("out.cir").read_text())
    assert report["method"] == "node-elimination" and small.elements < full.elements / 2
    for load in (1, 1e3, 1e6):
        assert fault(full, small, top=1e9 if options else 1e10, load=load) is None
    assert mor("check", "in.cir", "out.cir", *options[2:]).code == 0
    assert mor("reduce", "in.cir", "-o", "out.cir", "--order", 0).refuses(3, "drop --order, which leaves")
