"""SPICE netlists, against closed forms and against ngspice."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mor_cli
from tests.exports.simulators import ngspice
from tests.references import full, response

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EVERY_ELEMENT = """.PARAM base = 2k  ratio={base/1K + sqrt(4)*2**2}
.subckt Cell a b params: r=1meg
.param twice='2*r'
R1 a mid {twice} ; a comment
C1 mid b
* between the lines
+ 4.7nF ic=0
Rleak mid 0 1MEG
.ends Cell
.subckt Part in out
X1 in n1 Cell r={base}
x2 n1 0 cell r=50 m=3
L1 n1 n2 10mH
L2 out 0 3M $ milli
K12 L1 L2 0.6
Vsense n2 n3 0
R3 n3 GND {ratio*10}
E1 e 0 n1 n3 2.5
Re e out 330Ohm
G1 out 0 in n1 1m
F1 0 out Vsense 0.4
H1 h 0 Vsense 70
Rh h in 1.5k
.ends
"""


def load(text, **options):
    Path("net.cir").write_text(text, newline="")
    return mor_cli.load("net.cir", **options)


def test_every_element_as_ngspice_has_it():
    Path("parts").mkdir()
    Path("parts/part.inc").write_text(EVERY_ELEMENT.replace("\n", "\r\n"), newline="")
    model = load('title\n.include "parts/part.inc"\n.end\n')
    assert (model.input_names, len(model.source.files), model.ports.is_passive) == (("in", "out"), 2, False)
    for k, pin in enumerate("pq"):
        hertz, volts = ngspice(
            f"{EVERY_ELEMENT}Xd p q Part\nI1 0 {pin} dc 0 ac 1", "ac dec 3 10 1meg", ["v(p)", "v(q)"]
        )
        assert_allclose([response(model, 2 * np.pi * f)[:, k] for f in hertz], volts, rtol=1e-8)


def test_the_signs_show_passivity(collection):
    model = mor_cli.load(collection / "netlists" / "RLC_mesh2.cir")
    assert (model.input_names, model.ports.kind, model.ports.is_passive) == (("Vs1", "Vs2"), "admittance", True)
    assert np.array_equal(model.C, model.B.T)
    assert np.linalg.eigvalsh(full(model.A + model.A.T)).max() < 1e-9
    assert np.linalg.eigvalsh(full(model.E)).min() >= 0


def test_ports_of_each_kind():
    divider = "title\nR1 a b 30\nR2 b 0 20\n"
    for text, options, wanted in (
        (divider + "V1 a 0 AC 1", {}, 1 / 50),
        (divider + "I1 0 b SIN(0 1 1k)\nV0 a 0 0", {}, 12),
        (divider, {"ports": "a:b"}, 30),
        (divider, {"ports": "b", "port_kind": "scattering"}, (20 - 50) / (20 + 50)),
        (".subckt floating p n\nR1 p n 4k7\n.ends", {}, 4700),
    ):
        assert response(load(text, **options), 1.0).item() == pytest.approx(wanted)
    transformer = load(".subckt t a b c d\nL1 a b 1\nL2 c d 4\nK1 L1 L2 0.5\n.ends")
    assert transformer.ports.terminals == (("a", "b"), ("c", "d"))
    assert_allclose(response(transformer, 1.0), [[1j, 1j], [1j, 4j]])


DOUBLING = "".join(f".subckt s{k} a\nX1 a s{k + 1}\nX2 a s{k + 1}\n.ends\n" for k in range(45))


@pytest.mark.parametrize(
    ("body", "phrase"),
    [
        ("R1 a 0 1\nQ1 a b c npn", "line 4 of net.cir: Q1 is a bipolar transistor"),
        (".include gone.inc", "line 3 of net.cir: there is no file gone.inc"),
        (".include net.cir", "includes itself"),
        ("X1 a s\n.subckt s p\nX2 p s\n.ends", "contains itself"),
        (f"X1 a s0\n{DOUBLING}.subckt s45 a\nR1 a 0 1\n.ends", "elements needs"),
        ("R1 a 0 {__import__('os')}", "has no value"),
        ("R1 a 0 {" + "(" * 99 + "1" + ")" * 99 + "}", "nested more than"),
        (".param x={y} y={x}\nR1 a 0 {x}", "depends on itself"),
        ("L1 a 0 1u Hc=16 Bs=0.4", "not linear, by its hc"),
        ("E1 a 0 VALUE={v(b)**2}", "E1 is not linear"),
        (".subckt s p\nR1 p 0 1", "no .ends"),
    ],
    ids=range(11),
)
def test_what_is_not_linear_or_not_there(body, phrase, mor):
    Path("net.cir").write_text(f"title\nI1 0 a 1\n{body}\n")
    assert mor("hsv", "net.cir").refuses(2, phrase)


def test_a_subcircuit_whose_parameters_start_with_a_bare_keyword():
    Path("p.cir").write_text(
        "* t\n.subckt core a PARAMS:\nR1 a 0 7\nC1 a 0 1n\n.ends\n.subckt part p\nX1 p core\n.ends\n"
    )
    assert response(mor_cli.load("p.cir"), 0)[0, 0] == pytest.approx(7)
