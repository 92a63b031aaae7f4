"""Reading and writing post-layout netlists: what passes through, and what the three formats must keep."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

import mor_cli

WIRE = "".join(f"R{k} a.n{k} a.n{k + 1} 50\nC{k} a.n{k + 1} 0 1e-18\n" for k in range(8))
BLOCK = (
    "* test\n.subckt block a b\nRin a a.n0 50\nRout a.n8 a.t0 50\nM1 a.t0 b 0 0 nch w=1u l=1u\n"
    + WIRE
    + "{}\n.ends\n{}"
)


def reduced(text, name="in.spice", **options):
    Path(name).write_text(text)
    return mor_cli.reduce(mor_cli.load(name), **options).model.text


@pytest.mark.parametrize(
    "card",
    [
        "R9 a.n4 b 1k tc1=0.01",
        "R9 a.n4 b rpoly w=1u l=2u",
        "R9 a.n4 b {rload}",
        "R9 a.n4 b 4k7",
        "R9 a.n4 b -50",
        "R9 a.n4 b 1k $[rppoly]",
        "C9 a.n4 b 1f m=2",
        "C9 a.n4 b 1f ic=1",
        "R9 b 0 a.n4 rwell",
        "L1 a.n4 b 1n",
        "D1 b a.n4 1N4148",
        "Q1 b 0 a.n4 2N3904 2 off",
        "E1 b 0 a.n4 0 2",
        "B1 b 0 v={2*V(a.n4)}",
        "X9 A.N4\n* between\n+ b cell params: w=2",
        "M9 $12 a.n4 0 0 nch",
        ".ic v(a.n4)=1",
        ".if (corner)\nR9 a.n4 b 1k\n.endif",
    ],
)
def test_another_card_passes_through_and_keeps_its_node(card):
    text = reduced(BLOCK.format(card, ""))
    assert f"\n{card}\n" in text and len(re.findall(r"(?m)^R\w+ .*a\.n4 .*250$", text)) == 2
    assert "a.n3" not in text


@pytest.mark.parametrize(
    "bench",
    [
        ".print tran v(x1.a.n4)",
        ".control\nrun\nplot x1.a.n4\ndestroy all\n.endc",
        ".end\n.probe v(x1:a.n4)",
    ],
)
def test_a_node_that_a_bench_watches_stays(bench):
    text = reduced(BLOCK.format("", f"X1 p q block\n{bench}\n"))
    assert bench in text and re.search(r"(?m)^R.* a\.n4 ", text) and "a.n3" not in text


def test_an_element_that_a_card_names_stays():
    text = reduced(BLOCK.format("", ".save @r.x1.r3[i] v(c1)\n"))
    assert "\nR3 a.n3 a.n4 50\n" in text and text.count("\nR3 ") == 1 and "\nC1 a.n2 0 1e-18\n" in text


def test_a_file_without_a_subcircuit_keeps_its_labels():
    text = reduced("* flat\nRin in a.n0 50\nM1 a.n8 b 0 0 nch\nRtap a.n4 probe 5\nRend probe a.n9 1\n" + WIRE)
    assert re.search(r"(?m)^R.* in ", text) and re.search(r"(?m)^R.* probe ", text)


def test_included_cards_keep_their_nodes_and_missing_ones_are_refused(mor):
    Path("more.inc").write_text("M2 a.n4 b 0 0 nch\n")
    assert "a.n4" in reduced(BLOCK.format(".include more.inc", ""))
    assert mor("reduce", "in.spice", "-o", "more.inc").refuses(2)
    Path("other").mkdir()
    assert "finds no file; copy that there" in mor("reduce", "in.spice", "-o", "other/out.spice").err
    Path("other/more.inc").write_text("M2 a.n4 b 0 0 pch\n")
    assert "files named more.inc differ" in mor("check", "in.spice", "other/out.spice").out
    Path("more.inc").unlink()
    assert mor("reduce", "in.spice").refuses(2, "`.include more.inc` finds no file")
    assert ".include more.inc" in reduced(BLOCK.format("", ".include more.inc\n"))


def test_joined_terminals_are_renamed_on_any_line_of_their_device():
    text = reduced(BLOCK.format("R9 a.t0 a.t1 1m\nR10 a.t0 a.t2 1m\nX1 A.T1 b\n+ a.t2 0 fet w=1 l=1 $ a comment", ""))
    (name,) = set(re.findall(r"(?i)a\.t\d", text))
    assert f"X1 {name} b\n+ {name} 0 fet w=1 l=1 $ a comment" in text


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("1e-18", "0.001fF $ **FLOATING").replace(" 50\n", "\n+ 0.05k\n").encode(),
    ],
)
def test_a_file_as_it_is_saved_gives_the_same_result(save):
    expected = reduced(text := BLOCK.format("", ""))
    Path("saved.spice").write_bytes(save(text))
    assert mor_cli.reduce(mor_cli.load("saved.spice")).model.text == expected


def spef(seed, nets=6):
    """Trees with names from a map, in femtofarads and kilohms. Each coupling is in both its nets, in the same order."""
    random = np.random.default_rng(seed)
    nodes = [
        [f"*{90 + k}:Z", *(f"*{k}:{j}" for j in range(1, 20)), f"*{91 + k}:A", f"*{92 + k}:B"] for k in range(nets)
    ]
    couplings = [(k, (k + 1) % nets, j, 10 ** random.uniform(-4, -1)) for k in range(nets) for j in range(0, 20, 3)]
    lines = ['*SPEF "IEEE 1481-1998"', "*C_UNIT 1 FF // a comment", "*R_UNIT 1 KOHM", "*NAME_MAP"]
    lines += [f"*{k} net\\[{k}\\]" for k in range(nets)] + [f"*{k} u{k}" for k in range(90, 92 + nets)]
    for k, own in enumerate(nodes):
        capacitors = [(node, random.uniform(0.01, 0.2)) for node in own]
        capacitors += [(f"{nodes[a][j]} {nodes[b][j]}", value) for a, b, j, value in couplings if k in (a, b)]
        resistors = [(f"{own[j - 1 if j != 21 else 9]} {own[j]}", random.uniform(0.001, 0.01)) for j in range(1, 22)]
        lines += [f"*D_NET *{k} {sum(value for _, value in capacitors):.6g}", "*CONN", f"*I {own[0]} O"]
        lines += [f"*I {own[-2]} I *L 2", f"*I {own[-1]} I", f"*N {own[4]} *C 1 2"]
        for heading, entries in (("*CAP", capacitors), ("*RES", resistors)):
            lines += [heading, *(f"{j} {names} {value:.6g}" for j, (names, value) in enumerate(entries, 1))]
        lines.append("*END")
    return "\n".join(lines) + "\n"


def spef_nets(text):
    """For each net: its total, its sum of capacitors, and its sinks' Elmore delays. It tests the file's form, too."""
    found, couplings = {}, defaultdict(list)
    for name, total, body in re.findall(r"(?s)\*D_NET (\S+) (\S+)(.*?)\*END", text):
        parts = re.split(r"\*(CONN|CAP|RES)\n", body)
        rows = {key: [line.split() for line in part.splitlines()] for key, part in zip(parts[1::2], parts[2::2])}
        pins = [row for row in rows["CONN"] if row[0] != "*N"]
        (driver,) = [row[1] for row in pins if row[0] + row[2] in ("*IO", "*PI")]
        own = [driver, *({node for row in rows["RES"] for node in row[1:3]} - {driver})]
        assert len(rows["RES"]) == len(own) - 1 and {row[1] for row in rows["CONN"]} <= set(own)
        G, charges = np.zeros((len(own), len(own))), np.zeros(len(own))
        for number, (label, a, b, ohms) in enumerate(rows["RES"], 1):
            assert int(label) == number and float(ohms) > 0
            G[np.ix_(*[[own.index(a), own.index(b)]] * 2)] += np.array([[1, -1], [-1, 1]]) / float(ohms)
        for _, *ends, value in rows["CAP"]:
            (near,) = set(ends) & set(own)
            charges[own.index(near)] += float(value)
            couplings[frozenset(ends)] += [value] * (len(ends) - 1)
        delays = dict(zip(own[1:], np.linalg.solve(G[1:, 1:], charges[1:])))
        found[name] = total, charges.sum(), [delays[row[1]] for row in pins if row[1] != driver]
    assert all(len(values) in (0, 2) and len(set(values)) < 2 for values in couplings.values())
    return found


def require_same_nets(before, after):
    before, after = spef_nets(before), spef_nets(after)
    assert list(before) == list(after)
    for (total, summed, delays), new in zip(before.values(), after.values()):
        assert new == (total, pytest.approx(summed, rel=1e-7), pytest.approx(delays, rel=0.01, abs=0))


@pytest.mark.parametrize("seed", range(3))
def test_spef_keeps_its_sums_and_its_elmore_delays(seed):
    text = reduced(source := spef(seed), "in.spef")
    require_same_nets(source, text)
    assert len(text) < len(source) / 2 and text.startswith(source[: source.index("*D_NET")])


def test_a_real_spef_file(collection, mor):
    source = collection / "layouts" / "counter.spef"
    assert mor("reduce", source, "--json").report["elements"]["after"] < 600
    require_same_nets(source.read_text(), Path("counter_reduced.spef").read_text())
    assert mor("check", source, "counter_reduced.spef").code == 0


@pytest.mark.parametrize("entry", ["1 *0:5 0.1:0.2:0.3", "1 *0:5 0.1 *SC 1:0.02", "1 *0:5 *3:7 0.5", "1 *0:5 *0:9 0.5"])
def test_a_spef_entry_that_is_not_plain_stays(entry):
    text = reduced(spef(0).replace("*CAP\n", f"*CAP\n{entry}\n", 1), "in.spef")
    capacitors = text[text.index("*CAP") : text.index("*RES")]
    assert f"\n{entry}\n" in capacitors and capacitors.count("\n1 ") == 1 and "*0:5 " in text[text.index("*RES") :]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:-200], "truncated"),
        (lambda text: text.replace("*R_UNIT 1 KOHM", ""), "no *R_UNIT"),
        (lambda text: text.replace("1 FF", "1 F"), "line 2 is no valid SPEF"),
        (lambda text: text.replace(" 0.0", " 0,0"), "is no valid SPEF"),
    ],
)
def test_a_damaged_spef_file_is_refused(damage, cause, mor):
    text = damage(spef(0))
    Path("in.spef").write_text(text[: text.rindex("\n")])
    assert mor("reduce", "in.spef").refuses(2, cause) and not Path("in_reduced.spef").exists()


def dspf():
    """Two nets whose names differ only in case."""

    def section(net):
        cards = (f"R{net}{k} {net}:{k} {net}:{k + 1} 0.5\nC{net}{k} {net}:{k} VSS 1e-17\n" for k in range(9))
        return (
            f"*|NET {net} 9e-17\n*|P ({net} I 0)\n*|I (X{net}:G X{net}\n*+ G I 0)\n"
            + "".join(f"*|S ({net}:{k}\n*+ 1.0 2.0)\n" for k in range(10))
            + f"R{net}a {net} {net}:0 0.5\nR{net}b {net}:9 X{net}:G 0.5\n{''.join(cards)}"
        )

    heading = "*|DSPF 1.3\n.SUBCKT top a A\n*|GROUND_NET VSS\n"
    return f"{heading}{section('a')}{section('A')}Xa Xa:G VSS fet\nXA XA:G VSS fet\n.ENDS\n"


def test_dspf_keeps_its_declarations_in_their_sections():
    text = reduced(dspf(), "in.dspf")
    assert text.startswith("*|DSPF 1.3\n") and "Xa Xa:G VSS fet\nXA XA:G VSS fet\n" in text and "2.0)" not in text
    for net, body in zip("aA", text.split("*|NET ")[1:]):
        rows = [line.split()[1:] for line in body.splitlines() if line[0] in "RC"]
        assert [(a, b, float(value)) for a, b, value in rows] == [
            (net, f"X{net}:G", pytest.approx(5.5)),
            (net, "VSS", pytest.approx(9e-17 * 6 / 11, abs=1e-24)),
            (f"X{net}:G", "VSS", pytest.approx(9e-17 * 5 / 11, abs=1e-24)),
        ]


def test_a_dspf_instance_is_a_device_even_if_it_looks_plain():
    declared = dspf().replace("*|I (Xa:G", "*|I (a:5 RL pos B 0)\n*|I (Xa:G").replace(".ENDS", "RL a:5 A 10k\n.ENDS")
    assert "\nRL a:5 A 10k\n" in reduced(declared, "in.dspf")


def test_new_cards_have_the_names_of_old_ones():
    """So they clash with none in a file that is included beside them."""
    source = BLOCK.format("", "").replace("\nR", "\nRwire").replace("\nC", "\nCwire")
    names = [set(re.findall(r"(?m)^[RC]\S+", text)) for text in (reduced(source), source)]
    assert set() < names[0] < names[1]


@pytest.mark.parametrize(
    ("old", "new"),
    [("*D_NET *0 ", "*D_NET *0 1"), ("*NAME_MAP", "*PORTS\nclk I\n*NAME_MAP"), ("*C_UNIT", "*DELIMITER .\n*C_UNIT")],
)
def test_check_compares_the_totals_and_the_header_of_spef(old, new, mor):
    Path("full.spef").write_text(spef(0, nets=2))
    Path("other.spef").write_text(spef(0, nets=2).replace(old, new))
    assert mor("check", "full.spef", "other.spef").code == 1
