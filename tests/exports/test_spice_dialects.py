"""A written subcircuit keeps its names and its dialect, and holds to the values that it was made for."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import mor_cli
from mor_cli.formats.registry import NETLIST
from tests.exports.simulators import ngspice

WIRE = "R1 a m {100*len}\nC1 m 0 {1p*len}\nR2 m b {500*len}\nC2 b 0 1p ic={v0}\n"


def volts(instance):
    return ngspice(f".include out.cir\nV1 a 0 1\nRL b 0 1k\n{instance}", "op", ["v(b)"])[1].item()


@pytest.mark.parametrize("is_stored", [False, True])
@pytest.mark.parametrize(
    ("head", "options", "other"),
    [
        (".subckt line a b params: len=1 v0=0", {}, "X1 a b line len=5"),
        (".subckt line a b params: v0=0\n.param len=1", {}, "X1 a b line len=1.0001"),
        (".subckt line a b params: v0=0", {"at": "len=1"}, "X1 a b line len=0"),
        (".param len=1\n.subckt line a b params: v0=0", {}, ".param len=5\nX1 a b line"),
    ],
)
def test_another_value_stops_the_simulator(head, options, other, is_stored):
    Path("in.cir").write_text(f"*\n{head}\n{WIRE}.ends\n")
    model = mor_cli.load("in.cir", **options)
    if is_stored:
        mor_cli.save(model, "stored.mat")
        model = mor_cli.load("stored.mat")
    mor_cli.save(model, "out.cir")
    assert volts("X1 a b line v0=3") == pytest.approx(0.625)
    with pytest.raises(AssertionError, match="holds_only_for_its_own_len"):
        volts(other)
    assert not mor_cli.load("out.cir").source.notes
    assert mor_cli.load("out.cir", at="len=1").order == mor_cli.load("out.cir").order
    for option in ({"at": "len=5"}, {"param": "len=1:5"}, {"sweep": "len=1,5"}):
        with pytest.raises(mor_cli.InputError, match="holds only for the values of len"):
            mor_cli.load("out.cir", **option)


def test_a_parameter_that_is_frozen_at_zero():
    Path("in.cir").write_text("*\n.subckt line a b params: c=0\nR1 a b 1k\nC1 b 0 {1p+c}\n.ends\n")
    mor_cli.save(mor_cli.load("in.cir"), "out.cir")
    assert volts("X1 a b line c=0") == pytest.approx(0.5)
    with pytest.raises(AssertionError, match="holds_only_for_its_own_c"):
        volts("X1 a b line c=1f")


def test_an_earlier_file_that_only_declares_its_parameter():
    Path("old.cir").write_text(
        "* It holds only for len=5.0.\n.subckt line a\n+ params: len=5.0\nR1 a 0 2.0\n.ends line\n"
    )
    assert mor_cli.load("old.cir", at="len=5").ports.parameters == (("len", 5),)
    with pytest.raises(mor_cli.InputError, match="no effect"):
        mor_cli.load("old.cir", at="len=2")


@pytest.mark.parametrize(("mark", "absent"), [(".option post", "{"), ("", "params:"), ("* PSpice", "'")])
def test_the_dialect_of_the_source(mark, absent):
    cards = "R1 a m 100\nC1 m 0 1n\nR2 m b 200\nC2 b 0 'k*1n'\nR3 b 0 'r'\n.ends\n"
    text = f"*\n{mark}\n.subckt part a b k=2 r=1k\n{cards}"
    if "PSpice" in mark:
        text = text.replace("k=2", "params: k=2").replace(" '", " {").replace("'", "}")
    Path("in.sp").write_text(text)
    mor_cli.save(mor_cli.load("in.sp", sweep="k=1,2,3,4,5,6,7,8"), "stored.mat")
    mor_cli.save(mor_cli.load("stored.mat"), "out.cir")
    lines = Path("out.cir").read_text().splitlines()
    assert max(map(len, lines)) <= 132
    assert not [line for line in lines if absent in line and line[0] != "*"]
    bench = "I1 0 a dc 0 ac 1\nX1 a b part k=5"
    full, written = (
        ngspice(f".include {name}\n{bench}", "ac dec 1 1k 1meg", ["v(b)"])[1] for name in ("in.sp", "out.cir")
    )
    assert written == pytest.approx(full, rel=1e-7)


@pytest.mark.parametrize("name", ["int", "sin", "Limit", "table", "m"])
def test_a_parameter_with_the_name_of_a_function(name):
    matrices = {"A": [[-1.0]], "B": [[1.0]], "C": [[1.0]], f"A_{name}": [[-1.0]]}
    savemat("family.mat", matrices | {"ParameterName": name, "ParameterRange": np.array([[1.0, 3.0]])})
    mor_cli.save(mor_cli.load("family.mat"), "out.cir", port_kind="signal")
    assert volts(f"X1 a b out {name}_2=3") == pytest.approx(0.25)


@pytest.mark.parametrize("name", ["PM_AMP%OUT", "a@b|c", "<wire>", "µstrip"])
def test_names_stay(name):
    pins = " ".join(f"{name}{k}_with_a_long_name" for k in range(8))
    cards = "".join(f"R{k} {pin} m 500\n" for k, pin in enumerate(pins.split()))
    Path("in.cir").write_text(f"*\n.subckt {name} {pins}\n{cards}C1 m 0 1p\n.ends\n", encoding="utf-8")
    mor_cli.save(mor_cli.load("in.cir"), "out.cir")
    assert mor_cli.load("out.cir").ports.pins == tuple(pins.split())
    assert volts(f"X1 a b c d e f g h {name}") == pytest.approx(0.5)


def test_every_extension_that_is_read():
    Path("in.cir").write_text(f"*\n.subckt line a b params: len=1 v0=0\n{WIRE}.ends\n")
    model = mor_cli.load("in.cir")
    for extension in NETLIST.extensions:
        mor_cli.save(model, f"out{extension}")
    usual = Path("out.cir").read_text()
    assert [each for each in NETLIST.extensions if Path(f"out{each}").read_text() != usual] == [".hsp"]
    assert "{" not in Path("out.hsp").read_text()
