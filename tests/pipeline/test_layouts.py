"""The commands on post-layout netlists, and what `mor check` tells of two."""

from pathlib import Path

import pytest

import mor_cli
from tests.trials.layouts import layout

SOURCE = """* two nets
.param width=1u
.subckt block a b vdd out
M1 a.t0 b.t0 0 0 nch w=1u l=1u ad={width}
M2 a.t1 b.t0 vdd.t0 vdd.t0 pch w=2u l=1u
R1 a a.t0 100
R2 a.t0 a.t1 0.1
R3 b b.t0 100
R4 vdd vdd.t0 2
R5 a 0 1meg
R6 out 0 0.1
C1 a.t0 b.t0 1e-18
C2 a 0 1e-18
C3 b 0 1e-18
.ends
"""


@pytest.fixture
def block():
    Path("block.spice").write_text(layout(0, nets=3, nodes=12))
    return "block.spice"


def test_the_summary_and_the_report(block, mor):
    ran = mor("reduce", block, "--report", "page.html")
    report = mor("reduce", block, "--json").report
    counts = [
        sum(line[0] in "RC" for line in Path(name).read_text().splitlines()) for name in (block, "block_reduced.spice")
    ]
    assert [report["elements"][key] for key in ("before", "after")] == counts and report["passive"]
    for text in (ran.text, Path("page.html").read_text()):
        assert "{} → {}, all positive".format(*counts) in text and report["worst_nets"][0]["name"] in text
    assert mor("info", block, "--json").report["model"]["layout"]["devices"] == 2


def test_python_and_batches_give_the_same_file(block, mor):
    mor_cli.save(mor_cli.reduce(mor_cli.load(block)).model, "saved.sp")
    assert mor("batch", block, "--out-dir", "out").code == 0
    assert Path("out/block_reduced.spice").read_text().startswith(Path("saved.sp").read_text())
    with pytest.raises(mor_cli.InputError):
        mor_cli.save(mor_cli.load(block), block)


@pytest.mark.parametrize(
    ("words", "way_out"),
    [
        ("reduce -o out.mat", "-o NAME.spice"),
        ("reduce -o out.spef", "-o NAME.spice"),
        ("reduce --method bt", "drop it"),
        ("reduce --method hankel", "drop it"),
        ("reduce --rtol 0.1", "drop it"),
        ("reduce --max-error 0.1", "use --accuracy"),
        ("reduce --band 0:inf", "0:10GHz"),
        ("reduce --keep-nodes nowhere", "no such node"),
        ("reduce --plot out.png", "drop --plot"),
        ("hsv", "-o NAME.spice"),
        ("check block.spice --max-gap 1", "Its limits are --accuracy, --max-error, --max-loaded-error"),
    ],
)
def test_what_does_not_apply_is_refused(words, way_out, block, mor):
    command, *rest = words.split()
    assert mor(command, block, *rest).refuses(2, way_out) and [path.name for path in Path().iterdir()] == [block]


def test_kept_nodes_make_a_layout_of_a_linear_netlist(mor):
    Path("rc.cir").write_text("* rc\n.subckt rc a\nR1 a m 1\nR2 m n 1\nR3 n b 1\nC1 b 0 1p\n.ends\n")
    assert mor("reduce", "rc.cir", "--keep-nodes", "b", "-o", "out.cir").code == 0
    assert "R1 a b 3\n" in Path("out.cir").read_text()
    assert mor("check", "rc.cir", "out.cir", "--keep-nodes", "b").code == 0


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("w=2u", "w=2.1u", "M2 has changed"),
        ("pch", "nch", "M2 has changed"),
        ("M2 a.t1 b.t0", "M2 b.t0 a.t1", "M2 is connected to"),
        ("M2 a.t1 b.t0 vdd.t0 vdd.t0 pch w=2u l=1u", "", "M2 is missing"),
        (".ends", "D1 a b diode\n.ends", "D1 is new"),
        (".ends", ".ends\n.end\nR9 a b 1", "R9 is new"),
        ("width=1u", "width=2u", "`.param width=1e-06` is missing"),
        ("block a b", "block b a", "other pins"),
        ("R2 a.t0 a.t1 0.1", "", "no longer connected"),
        ("R5 a 0", "R5 a b", "are joined"),
        ("C3 b 0", "C3 b open", "open is left floating"),
        ("R3 b b.t0 100", "R3 b b.t0 150", "the voltage drops under current"),
        ("R4 vdd vdd.t0 2", "R4 vdd vdd.t0 6", "the voltage drops under current"),
        ("1meg", "1.1meg", "the scattering matrix at 900000 Ω"),
        ("R6 out 0 0.1", "R6 out 0 0.104", "a resistance between pins"),
        ("C3 b 0 1e-18", "C3 b 0 1.1e-18", "the capacitance of b"),
        ("C1 a.t0 b.t0 1e-18", "C1 a.t0 0 1e-18\nC4 b.t0 0 1e-18", "the crosstalk on"),
    ],
)
def test_check_fails_what_a_simulation_would_show(old, new, cause, mor):
    Path("full.spice").write_text(SOURCE)
    Path("small.spice").write_text(SOURCE.replace(old, new))
    ran = mor("check", "full.spice", "small.spice", "--json", "--junit", "junit.xml")
    assert (
        ran.code == 1 and cause in ran.report["checks"][-1]["message"] and "<failure" in Path("junit.xml").read_text()
    )


def test_the_error_of_a_join_is_that_of_the_closed_form(mor):
    """Between two loads R, a series resistance r changes S by 2r / (2R + r)."""
    Path("full.spice").write_text("* two\n.subckt two\nM1 a.t0 0 0 0 n w=1u\nM2 a.t1 0 0 0 n\nR1 a.t0 a.t1 30\n.ends\n")
    Path("small.spice").write_text("* two\n.SUBCKT TWO\nm2 a.t0 0 0 0 N\nm1 a.t0 0 0 0 N W = 1e-6\n.ENDS\n")
    report = mor("check", "full.spice", "small.spice", "--max-loaded-error", 0.5, "--load", "50,1k", "--json").report
    assert [each["error"] for each in report["errors"]["loaded"]] == pytest.approx([60 / 130, 60 / 2030]) and report[
        "passed"
    ]


def test_a_top_whose_parasitics_are_all_included_is_checked_but_not_reduced(mor):
    Path("wires.pex").write_text(".subckt wire a b\nR1 a b 5\n.ends\n")
    for name, width in (("top.sp", "1u"), ("other.sp", "2u")):
        Path(name).write_text(f"* top\n.include wires.pex\n.subckt top a\nX1 a g wire\nM1 a g 0 0 n w={width}\n.ends\n")
    assert mor("reduce", "top.sp").refuses(2, "reduce the included file")
    assert [mor("check", "top.sp", name).code for name in ("top.sp", "other.sp")] == [0, 1]
    Path("elsewhere").mkdir()
    Path("elsewhere/top.sp").write_text(Path("top.sp").read_text())
    ran = mor("check", "top.sp", "elsewhere/top.sp")
    assert ran.code == 1 and "only one of the two finds the included wires.pex" in ran.out
