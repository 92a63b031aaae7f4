"""The states over time, from a model or from its result and basis, as arrays and on a mesh."""

import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import mor_cli
from mor_cli.response.simulation import fields
from tests.started_models import MODELS, Truth, frame, rod, saved

pytestmark = pytest.mark.filterwarnings("ignore")
INPUTS = np.array([30.0, -20.0])


def field_error(truth, model, **options):
    times = truth.times[:: 1 if model.dt else 4]
    mor_cli.simulate(model, signal=(times, np.tile(INPUTS, (len(times), 1))), fields="field.npz", **options)
    with np.load("field.npz") as field:
        true = truth.states(field["time"], INPUTS)[:, : field["states"].shape[1]]
        return np.linalg.norm(field["states"] - true, axis=1).max() / np.linalg.norm(true, axis=1).max()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("largest_whole", [400, 0], ids=["whole", "projected"])
def test_the_field_of_a_model(name, largest_whole, monkeypatch):
    monkeypatch.setattr(fields, "_LARGEST_WHOLE", largest_whole)
    truth = Truth(MODELS[name](0))
    assert field_error(truth, saved(truth.variables)) < (1e-8 if largest_whole else 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_field_of_a_result(name):
    truth = Truth(MODELS[name](1))
    result = mor_cli.reduce(saved(truth.variables), whole_state=True)
    assert field_error(truth, result.model, basis=result.basis()) < 0.02


def test_the_field_of_a_second_order_result():
    truth = Truth(frame(1))
    result = mor_cli.reduce(saved(truth.variables), whole_state=True, second_order=True)
    assert field_error(truth, result.model, basis=result.basis()) < 0.02


def test_a_basis_must_be_made_for_the_field_and_for_this_result(mor):
    scipy.io.savemat("rod.mat", rod(0))
    for name, options in {"plain": [], "whole": ["--whole-state"], "other": ["--whole-state", "--exact-dc"]}.items():
        mor("reduce", "rod.mat", "--order", 8, *options, "-o", f"{name}.h5", "--save-projection", f"{name}_basis.h5")
    run = ["--fields", "field.npz", "--basis"]
    assert mor("simulate", "plain.h5", *run, "plain_basis.h5").refuses(2, "--whole-state")
    assert mor("simulate", "other.h5", *run, "whole_basis.h5").refuses(2, "not that of this model")
    assert not Path("field.npz").exists()
    assert mor("simulate", "rod.mat", "whole.h5", *run, "whole_basis.h5").code == 0


@pytest.fixture
def truss():
    """Nodes 10, 20, … move along y. The first and the last are held, and have no rows."""
    variables = frame(2, size=6)
    names = np.array([f"{10 * k}:2" for k in range(2, 8)], object)
    scipy.io.savemat("truss.mat", variables | {"DofName": names})
    nodes = "".join(f"{10 * k}, {k}.0, 0\n" for k in range(8, 0, -1))
    elements = "".join(f"{k}, {10 * k}, {10 * k + 10}\n" for k in range(1, 8))
    Path("truss.inp").write_text(f"*Node\n{nodes}** bars\n*Element, type=T3D2\n{elements}")
    return Truth(variables)


def test_xdmf_has_each_row_at_its_node(truss, mor):
    Path("out").mkdir()
    for _ in range(2):
        assert (
            mor("simulate", "truss.mat", "--duration", 1, "--fields", "out/motion.xdmf", "--mesh", "truss.inp").code
            == 0
        )
    with meshio.xdmf.TimeSeriesReader("out/motion.xdmf") as reader:
        points, _ = reader.read_points_cells()
        time, data, _ = reader.read_data(50)
    assert_allclose(points[:, 0], np.arange(1, 9))
    assert_allclose(data["displacement"][:, 1], np.pad(truss.states([time], np.ones(2))[0, :6], 1), rtol=1e-7)
    assert not data["displacement"][:, [0, 2]].any()


def test_vtu_is_a_series_and_the_peak_of_each_node(truss, mor):
    run = ["simulate", "truss.mat", "--duration", 1, "--samples", 9, "--fields", "motion.vtu", "--mesh", "truss.inp"]
    assert mor(*run).code == 0
    listed = [each.attrib for each in ElementTree.parse("motion.pvd").iter("DataSet")]
    true = truss.states([float(each["timestep"]) for each in listed], np.ones(2))[:, :6]
    assert_allclose([meshio.read(each["file"]).point_data["displacement"][1:-1, 1] for each in listed], true, rtol=1e-7)
    assert_allclose(np.abs(meshio.read("motion.vtu").point_data["displacement"][1:-1, 1]), np.abs(true).max(axis=0))


@pytest.mark.parametrize(("name", "own"), [("motion.xdmf", "motion.h5"), ("motion.vtu", "motion_0003.vtu")])
def test_a_file_beside_the_fields_is_not_replaced(name, own, truss, mor):
    Path(own).write_text("mine")
    assert mor("simulate", "truss.mat", "--fields", name, "--mesh", "truss.inp").refuses(2, own)
    assert Path(own).read_text() == "mine" and not Path(name).exists()


def test_rows_without_names_go_point_by_point(mor):
    scipy.io.savemat("rod.mat", variables := rod(0, size=12))
    for name, count in (("line.vtu", 12), ("short.vtu", 11)):
        meshio.write(name, meshio.Mesh(np.outer(np.arange(count), [1.0, 0, 0]), [("line", [[0, 1]])]))
    assert mor("simulate", "rod.mat", "--fields", "heat.vtu", "--mesh", "short.vtu").refuses(2, "11 points")
    assert mor("simulate", "rod.mat", "--fields", "heat.vtu", "--mesh", "rod.mat").refuses(2, "as a mesh")
    assert mor("simulate", "rod.mat", "--fields", "heat.vtu", "--mesh", "line.vtu", "--samples", 3).code == 0
    assert_allclose(meshio.read("heat_0000.vtu").point_data["state"], variables["x0"])


@pytest.mark.parametrize("quantity", ["displacement", "velocity", "acceleration"])
def test_a_shaken_base_gives_the_transmissibility(quantity):
    mass, stiffness, drag = 2.0, 800.0, 4.0
    names = np.array(["7:1", "7:2"], object)
    matrices = {"M": mass * np.eye(2), "K": np.diag([50.0, stiffness]), "damping": drag * np.eye(2)}
    scipy.io.savemat("mount.mat", matrices | {"DofName": names})
    model = mor_cli.load("mount.mat", base_motion="y", measure_at="7:1-2", measure=quantity)
    s = 17j
    relative = -mass / (mass * s**2 + drag * s + stiffness)
    wanted = {"displacement": relative, "velocity": s * relative, "acceleration": 1 + s**2 * relative}[quantity]
    assert_allclose(model.C @ np.linalg.solve(s * model.E - model.A, model.B) + model.D, [[0], [wanted]], atol=1e-12)


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_a_shaken_bracket_moves_as_in_calculix(mor):
    """The bracket is made soft enough to resonate with the record."""
    deck = (Path(__file__).parents[2] / "sample_models/generated_bracket.inp").read_text().replace("2.1e11", "2.1e8")
    times = 0.005 * np.arange(200)
    shaking = np.random.default_rng(0).standard_normal(len(times)) * np.sin(np.pi * times)
    np.savetxt("quake.csv", np.column_stack([times, shaking]), delimiter=",", header="time,a", comments="")
    amplitude = "".join(f"{time:.3f},{value:.8e}\n" for time, value in zip(times, shaking))
    Path("bracket.inp").write_text(deck)
    Path("peer.inp").write_text(
        f"{deck.partition('*STEP')[0]}*AMPLITUDE,NAME=Q\n{amplitude}*STEP\n*FREQUENCY,STORAGE=YES\n30\n*END STEP\n"
        f"*STEP,INC=9999\n*MODAL DYNAMIC\n0.005,{times[-1]}\n*MODAL DAMPING\n1,30,0.02\n*DLOAD,AMPLITUDE=Q\n"
        "EALL,GRAV,1.,0,0,-1\n*NODE PRINT,NSET=NALL\nU\n*END STEP\n"
    )
    for job in ("bracket", "peer"):
        subprocess.run(["ccx", job], check=True, capture_output=True)
    tables = re.findall(r"displacements \(vx.*\n\n((?: +\d+ .*\n)+)", Path("peer.dat").read_text())[1 - len(times) :]
    true = np.linalg.norm([np.array(each.split(), float).reshape(-1, 4)[:, 1:] for each in tables], axis=2).max(axis=0)
    options = "--base-motion z --modal-damping 0.02 --whole-state --solver sparse --save-projection basis.mat"
    assert mor("reduce", "bracket.sti", *options.split(), "-o", "small.mat").code == 0
    options = "--basis basis.mat --signal quake.csv --fields shake.vtu --mesh bracket.inp"
    assert mor("simulate", "small.mat", *options.split()).code == 0
    peaks = np.linalg.norm(meshio.read("shake.vtu").point_data["displacement"], axis=1)
    assert_allclose(peaks, true, atol=0.01 * true.max())

    Path("bracket.inp").write_text(deck.replace("*BOUNDARY", "*NSET,NSET=Tip\n145,153\n*BOUNDARY"))
    both, each = (mor_cli.load("bracket.sti", force_at=at).mechanical.B for at in ("tip:3", "145:3,153:3"))
    assert_allclose(both[:, 0], each.mean(axis=1))

    # Held nodes move with the base, so in the steady state the whole body has its acceleration.
    body = mor_cli.load("bracket.sti", base_motion="z", measure_at="NALL:3", measure="acceleration", rayleigh=(1, 1e-4))
    assert_allclose(mor_cli.simulate(body, initial="steady", duration=1e-4, samples=3).outputs, 1, rtol=1e-6)


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_the_inner_modes_of_a_brick_are_not_shaken():
    """The matrices lack the mass that couples the first layer to the held nodes, which is 0.1 % of this sag."""
    points = [(x, y, z) for x in range(21) for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))]
    mesh = "*NODE,NSET=NALL\n" + "".join(f"{k},{x},{y},{z}\n" for k, (x, y, z) in enumerate(points, 1))
    mesh += "*ELEMENT,TYPE=C3D8I,ELSET=EALL\n"
    mesh += "".join(f"{k + 1},{','.join(str(4 * k + j) for j in range(1, 9))}\n" for k in range(20))
    mesh += "*MATERIAL,NAME=M\n*ELASTIC\n2e9,0.3\n*DENSITY\n1000.\n*SOLID SECTION,ELSET=EALL,MATERIAL=M\n*BOUNDARY\n"
    mesh += "".join(f"{k},1,3\n" for k in range(1, 5))
    Path("bar.inp").write_text(f"{mesh}*STEP\n*FREQUENCY,SOLVER=MATRIXSTORAGE\n*END STEP\n")
    Path("peer.inp").write_text(
        f"{mesh}*STEP\n*STATIC\n*DLOAD\nEALL,GRAV,1.,0,0,-1\n*NODE PRINT,NSET=NALL\nU\n*END STEP\n"
    )
    for job in ("bar", "peer"):
        subprocess.run(["ccx", job], check=True, capture_output=True)
    sag = float(Path("peer.dat").read_text().split()[-1])
    structure = mor_cli.load("bar.sti", base_motion="z", measure_at="84:3").mechanical
    assert structure.Cp @ np.linalg.solve(structure.K.toarray(), structure.B) == pytest.approx(sag, rel=2e-3)
