"""Files as other tools write them. `inputs/foreign` holds one generated file for each way of being misread."""

import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, sparse

import mor_cli
from mor_cli import InputError, StateSpace
from mor_cli.formats.assembly.model import model_from_variables
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.matlab.objects import object_node
from mor_cli.formats.tree import resolved
from mor_cli.models.interop import as_model
from mor_cli.models.mechanical import mechanical_form
from mor_cli.models.samples.solid import steel_bar
from mor_cli.options.reading import Reading
from tests.generators import LINEARIZATION, stable_model
from tests.references import full, response

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
needs_octave = pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")


@pytest.fixture
def foreign(inputs):
    return inputs / "foreign"


def said(model):
    return " ".join(model.source.notes)


def assert_same(model, wanted):
    for role in "ABCD":
        assert_array_equal(full(getattr(model, role)), full(getattr(wanted, role)))


def octave(script):
    return subprocess.run(
        ["octave-cli", "--no-history", "--eval", script], capture_output=True, text=True, check=True
    ).stdout


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("julia.jld2", {}),
        ("column_major.h5", {"column_major": True}),
        ("dslin.mat", {}),
        ("gzipped", {}),
        ("one_percent_header", {}),
    ],
)
def test_the_same_model_from_every_tool(name, options, foreign):
    assert_same(mor_cli.load(foreign / name, **options), mor_cli.load(foreign / "truth.mat"))


def test_what_may_bear_on_the_model_is_asked_about(mor, foreign):
    assert mor("info", foreign / "mass_named_m.mat").refuses(2, "--var E=M")
    assert not said(mor_cli.load(foreign / "mass_named_m.mat", var="E=M"))
    assert mor("reduce", foreign / "damping_named_da.mat", "--order", 4).refuses(2, "--var damping=Da")
    assert mor("info", foreign / "column_major.h5").refuses(2, "--column-major")
    assert "--dt" in mor("info", foreign / "discrete_integrator.mat").err


def test_a_stack_is_listed_and_one_can_be_picked(foreign):
    path = foreign / "stacked_continuous.mat"
    with pytest.raises(InputError, match=r"4 sets of matrices.*--var 1"):
        mor_cli.load(path)
    picked = mor_cli.load(path, var="3")
    assert_array_equal(picked.A, scipy.io.loadmat(path)["A"][:, :, 2])
    assert picked.dt == 0
    with pytest.raises(InputError, match="out of range"):
        mor_cli.load(path, var="5")


def test_matrix_market_dialects(foreign):
    assert mor_cli.load(foreign / "gzipped_e").E is not None
    assert 1e100 in mor_cli.load(foreign / "fortran_large").B
    small = mor_cli.load(foreign / "fortran_small")
    assert 1e-101 in np.append(small.A, small.B)
    assert_array_equal(full(mor_cli.load(foreign / "both_triangles").A), [[-3, 1], [1, -3]])
    assert_array_equal(mor_cli.load(foreign / "unsigned").B, [[1], [2]])
    assert [mor_cli.load(foreign / name).order for name in ("sized_names", "suffixed_names")] == [60, 30]


def test_layouts_with_other_names(mor, foreign):
    problem = scipy.io.loadmat(foreign / "suitesparse.mat", simplify_cells=True)["Problem"]
    assert_array_equal(full(mor_cli.load(foreign / "suitesparse.mat").E), full(problem["aux"]["E"]))
    assert mor_cli.load(foreign / "octave_v6_ss.mat").A == -1
    refusal = mor("info", foreign / "other_field_names.mat")
    assert refusal.refuses(2, "FOM.Af (6×6)")
    options = shlex.split(refusal.err.partition("try ")[2])
    assert_same(mor_cli.load(foreign / "other_field_names.mat", var=options[1::2]), mor_cli.load(foreign / "truth.mat"))


def test_a_finite_element_export_is_finished_on_the_command_line(mor, foreign):
    np.save("mass.npy", 2 * np.eye(30))
    options = {"var": "M=mass.npy", "force_at": "30", "measure_at": [5, 30], "rayleigh": (0.1, 1e-3)}
    model = mor_cli.load(foreign / "stiffness.rua", **options)
    K = full(scipy.io.hb_read(foreign / "stiffness.rua"))
    wanted = la.inv(-9 * 2 * np.eye(30) + 3j * (0.2 * np.eye(30) + 1e-3 * K) + K)[[4, 29], 29:]
    assert_allclose(response(model, 3.0), wanted, rtol=1e-10)
    by_node = {"var": f"K={foreign / 'job_STIF1.mtx'}", "force_at": "30:1", "measure_at": "5:1,30:1"}
    assert_same(mor_cli.load("mass.npy", **options | by_node), model)
    assert mor("info", foreign / "stiffness.rua", "--var", "M=mass.npy").refuses(2, "--force-at")
    arguments = [
        foreign / "stiffness.rua",
        "--var",
        "M=mass.npy",
        "--force-at",
        30,
        "--rayleigh",
        "0.1,0",
        "--order",
        4,
    ]
    assert mor("reduce", *arguments, "--report", "mass.npy").refuses(2, "is an input")
    before = mor("reduce", *arguments, "--json").report["provenance"]["input_sha256"]
    np.save("mass.npy", 3 * np.eye(30))
    assert mor("reduce", *arguments, "--json").report["provenance"]["input_sha256"] != before


def test_a_symmetric_harwell_boeing_file_with_touching_fields():
    lines = [
        "title".ljust(80),
        "3 1 1 1 0",
        "RSA 2 2 3 0",
        "(3I1) (3I1) (3D10.3)",
        "134",
        "122",
        "-0.300D+01 0.100D+01-0.400D+01",
    ]
    Path("k.rsa").write_text("\n".join(lines) + "\n")
    scipy.io.savemat("ports.mat", {"Bu": [[1], [2]], "other": 1})
    assert_array_equal(full(mor_cli.load("k.rsa", var="B=ports.mat:Bu").A), [[-3, 1], [1, -4]])
    assert_array_equal(full(mor_cli.load("ports.mat", var=["A=-k.rsa", "B=Bu"]).A), [[3, -1], [-1, 4]])


def test_abaqus_boundary_conditions_and_a_lumped_mass():
    Path("job_STIF1.mtx").write_text("7,1, 7,1, 1e36\n9,1, 7,1, -5\n9,1, 9,1, 8\n")
    Path("job_MASS1.mtx").write_text("9,1, 9,1, 2\n")
    model = mor_cli.load("job_STIF1.mtx", var="M=job_MASS1.mtx", force_at="9:1", modal_damping=0.1)
    assert_allclose(response(model, 1.0), 1 / (8 - 2 + 1j * 2 * 0.1 * 2 * 2))


def test_modal_damping_of_a_large_structure():
    structure = mechanical_form(steel_bar((20, 3, 2)))
    scipy.io.savemat("bar.mat", {name: getattr(structure, name) for name in ("M", "K", "B", "Cp")})
    model = mor_cli.load("bar.mat", modal_damping=0.02)
    squares, modes = la.eigh(full(structure.K), full(structure.M))
    assert model.order == 2 * structure.size
    for w in (0, 400, 3e4):
        wanted = structure.Cp @ modes / (squares - w * w + 0.04j * w * np.sqrt(squares)) @ modes.T @ structure.B
        assert la.norm(response(model, w) - wanted) < 1e-4 * la.norm(wanted)


@pytest.mark.parametrize(
    "text",
    [
        "-1.5,2\n0,-3e0\n",
        "\ufeffTitle\r\nx;y\r\n-1,5;2\r\n\r\n0;-3\r\n;\r\n",
        ",0,1\n0,-1.5,2.0\n1,0.0,-3.0\n",
        "# saved by NumPy\n  -0.15D+01   2\n 0 −3\n",
        "-1.5 + 0.0im\t2.0 + 0.0im\n0.0 + 0.0im\t-3.0 - 0.0im",
        '"x1","-1.5","2"\n"x2","0","-3"\n',
    ],
)
def test_delimited_text(text):
    Path("set").mkdir()
    for role, contents in (("A", text), ("B", "1\n2\n"), ("C", "3,4")):
        Path(f"set/{role}.csv").write_text(contents, encoding="utf-8")
    assert_same(mor_cli.load("set"), StateSpace([[-1.5, 2], [0, -3]], [1, 2], [3, 4]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [("1,234;5\n6;7", "thousands"), ("1.5,2\n3\n", "line 2"), ("1,,2\n", "line 1"), ("0,05\n1,25", "must be square")],
)
def test_ambiguous_text_is_refused(text, cause, mor):
    Path("A.csv").write_text(text)
    Path("B.csv").write_text("1\n1")
    assert mor("info", "A.csv").refuses(2, cause)


@pytest.mark.parametrize("layout", ["csr", "coo", "dia"])
@pytest.mark.parametrize("archive", [None, "zip", "gztar"])
def test_sets_of_numpy_files_and_archives(layout, archive, foreign):
    Path("set").mkdir()
    sparse.save_npz("set/A.npz", sparse.csr_array([[-1.0, 2], [0, -3]]).asformat(layout))
    np.savetxt("set/B.txt.gz", [1, 2])
    path = shutil.make_archive("packed", archive, ".", "set") if archive else "set"
    assert_array_equal(full(mor_cli.load(path).A), [[-1, 2], [0, -3]])


def test_an_archive_cannot_expand_beyond_memory(mor, monkeypatch):
    import gzip

    Path("A.mtx.gz").write_bytes(gzip.compress(b"%%MatrixMarket matrix array real general\n" + b" " * 2**25))
    Path("B.mtx").write_text("%%MatrixMarket matrix array real general\n1 1\n1\n")
    monkeypatch.setattr("mor_cli.runtime.resources.available_memory", lambda: 2**26)
    assert mor("info", "A.mtx.gz").refuses(2, "unpacking A.mtx.gz needs")


@pytest.mark.parametrize(("name", "advice"), [("job.op2", "Nastran"), ("file.full", "HBMAT")])
def test_binary_exports_are_named(name, advice, mor):
    Path(name).write_bytes(bytes(range(24, 200)))
    assert mor("info", name).refuses(2, advice)


def test_openfast_and_its_channels_by_name():
    Path("turbine.lin").write_text(LINEARIZATION)
    model = mor_cli.load("turbine.lin", outputs="ED Hub orientation,1")
    assert_same(model, StateSpace([[0, 1], [-4, -1e-101]], [0, 2], [[0, 3], [1, 0]], [0.5, 0]))
    assert model.output_names == ("ED Hub orientation, rad", "ED RotSpeed, (rpm)")
    with pytest.raises(InputError, match="from 1 to 2"):
        mor_cli.load("turbine.lin", outputs=[3])


@pytest.mark.parametrize("cutoff", [1e-3, 1e6])
def test_a_filter_of_high_order_from_its_roots_and_from_its_polynomials(cutoff):
    zeros, poles, gain = signal.cheby2(16, 60, cutoff, analog=True, output="zpk")
    numerator, denominator = signal.zpk2tf(zeros, poles, gain)
    scipy.io.savemat("filter.mat", {"num": numerator, "den": denominator})
    frequencies = cutoff * np.geomspace(0.1, 3, 30)
    wanted = signal.freqs_zpk(zeros, poles, gain, frequencies)[1]
    for model in (as_model(signal.ZerosPolesGain(zeros, poles, gain)), mor_cli.load("filter.mat")):
        assert model.order == 16
        assert_allclose([response(model, w).item() for w in frequencies], wanted, atol=1e-7)
        assert abs(model.A).max() < 1e3 * cutoff


def test_transfer_matrices_are_minimal_and_may_be_improper():
    control = pytest.importorskip("control")
    model = stable_model(0, 4)
    system = control.ss2tf(control.ss(model.A, model.B, model.C, model.D))
    result = mor_cli.reduce(system, 4)
    assert (result.report["full_order"], type(result.model)) == (4, control.StateSpace)
    assert_allclose(result.model(0.7j), response(model, 0.7), rtol=1e-8)
    pid = as_model(signal.TransferFunction([2, 3, 4], [1, 0]))
    assert_allclose(response(pid, 2.0), 4j + 3 + 4 / 2j)


def test_the_delays_of_an_object_add_up():
    delays = {"Input": np.array([[2.0]]), "Output": np.array([[1.0]]), "IO": np.array([[3.0]])}
    data = {"num": [np.array([[0, 1.0]])], "den": [np.array([[1, -0.5]])], "Delay": delays, "Ts": np.array([[0.1]])}
    tree = resolved(object_node("sys", "tf", lambda: {"Data_": data, "IOSize_": np.ones(2)}))
    model = model_from_variables(Variables(tree, tree, {}), Reading())
    z = np.exp(0.3j)
    assert (model.order, model.delays.totals.item()) == (1, 6)
    assert response(model, 3.0).item() == pytest.approx(1 / (z - 0.5))


def test_sample_times_in_python():
    assert [StateSpace(0.5, 1, 1, dt=dt).dt for dt in (True, None)] == [-1, 0]
    system = signal.dlti([1], [1, -0.5])
    system.dt = None
    assert as_model(system).dt == -1


def test_real_files(mor, collection):
    folder = collection / "formats"
    orders = {"tf.mat": 5, "idss.mat": 4, "dslin.mat": 2, "Standstill.1.lin": 28}
    for name, order in orders.items():
        assert mor_cli.load(folder / name).order == order, name
    assert mor_cli.load(folder / "zpk.mat").is_real
    assert mor_cli.load(folder / "csv").inputs == 2
    assert mor("info", folder / "ss_array.mat").refuses(2, "--var pitch.1 to --var pitch.25")
    assert mor_cli.load(folder / "ss_array.mat", var="pitch.7").output_names == ("roll", "pitch", "yaw")
    assert mor_cli.load(folder / "struct_array_v73.mat", var="runs.2.sys").order
    rotor = [
        "--var",
        f"M={folder / 'rotorDiscTestMASS1.mtx'}",
        "--force-at",
        10,
        "--rayleigh",
        "0,1e-5",
        "--no-analysis",
    ]
    assert mor("info", folder / "rotorDiscTestSTIF1.mtx", *rotor, "--json").report["full_order"] == 690


def test_the_unit_of_time_is_carried_and_checked(mor, collection):
    minutes, seconds = (collection / "formats" / f"{name}.mat" for name in ("minutes", "seconds"))
    assert mor("check", minutes, seconds).refuses(2, "minutes", "seconds")
    for suffix in ("mat", "npz", "h5"):
        assert "rad/minute" in mor("reduce", minutes, "--order", 19, "-o", f"small.{suffix}").out
        assert mor_cli.load(f"small.{suffix}").time_unit == "minutes"


@needs_octave
def test_what_came_from_octave_opens_rightly_in_octave(mor):
    octave(
        'A = [0.5 1; 0 0.2]; B = [1; 2]; C = [3 4]; Ts = 0.1; InputName = {"Δp außen"}; '
        "save -hdf5 plant.h5 A B C Ts InputName"
    )
    written = mor("reduce", "plant.h5", "--order", 2, "--json").report["output"]["path"]
    gain, period, name = octave(
        f'load {written}; printf("%.9f|%g|%s", C / (eye(2) - A) * B + D, Ts, InputName{{1}})'
    ).split("|")
    assert (float(gain), period, name) == (pytest.approx(31), "0.1", "Δp außen")


@needs_octave
def test_octaves_transfer_functions():
    octave(
        "pkg load control; G = tf({[1 2], 3; 4, [1 0]}, {[1 3 5], [1 1]; [1 7], [1 2]}); save -v7 g.mat G; save g.txt G"
    )
    s = 0.7j
    for name in ("g.mat", "g.txt"):
        wanted = [[(s + 2) / (s * s + 3 * s + 5), 3 / (s + 1)], [4 / (s + 7), s / (s + 2)]]
        assert_allclose(response(mor_cli.load(name), 0.7), wanted)


@pytest.mark.parametrize(("row", "cause"), [("(2.5),1", "minus sign"), ("#N/A,1", "#N/A"), ("#DIV/0!,1", "#DIV/0!")])
def test_a_spreadsheets_brackets_and_errors_are_not_misread(row, cause, mor):
    for name, text in {"A": "-1,0\n0,-2\n", "B": "1\n1\n", "C": f"{row}\n1.5,2\n"}.items():
        Path(f"{name}.csv").write_text(text)
    assert mor("info", "A.csv").refuses(2, cause)
