"""What ANSYS, Nastran and CalculiX write beside their plain matrices."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
from numpy.testing import assert_allclose
from scipy import sparse

import mor_cli
from tests.references import full, response

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def samples(inputs):
    return inputs / "elements"


def hertz(model):
    return np.sqrt(la.eigvalsh(full(model.mechanical.K), full(model.mechanical.M))) / (2 * np.pi)


def test_mappings_that_differ(samples, mor):
    shutil.copytree(samples / "ansys_mappings_differ", ".", dirs_exist_ok=True)
    model = mor_cli.load("k.matrix", var="M=ms.matrix", force_at="3:ROTZ")
    assert (model.dof_names, full(model.mechanical.M).diagonal().tolist()) == (("7:1", "3:6"), [1, 2])
    Path("ms.mapping").write_text("1 3 ROTZ\n2 8 UX\n")
    assert mor("info", "k.matrix", "--var", "M=ms.matrix", "--force-at", 1).refuses(2, "mappings")


def test_a_right_hand_side_is_the_input(samples):
    model = mor_cli.load(samples / "hb_load_vector/stiff.txt", var=f"M={samples}/hb_load_vector/mass.txt")
    assert_allclose(model.mechanical.B.ravel(), 0.4 * np.arange(6))


def test_a_full_file(collection):
    """The frequencies are those of the matrices as ansys-mapdl-reader reads them."""
    model = mor_cli.load(collection / "structures/ansys.full", force_at="63:UZ")
    assert model.order == 1800
    assert hertz(model)[:4] == pytest.approx([1283.200, 1283.200, 5781.975, 6919.399], rel=1e-6)


def record(values, flags=0, packed=None):
    data = np.asarray(values, "<i4" if flags >> 31 else "<f8").view("<i4") if packed is None else packed
    return np.concatenate([np.array([len(data), flags], "<u4").view("<i4"), data, [len(data)]]).astype("<i4")


def test_a_thermal_full_file_with_a_packed_load():
    whole, header = 1 << 31, np.zeros(100)
    load = np.concatenate([[3, 1, 2], np.array([7.0]).view("<i4")])
    conductances = [([1], [1.0]), ([3, 2], [-1.0, 3.0]), ([3], [2.0])]
    blocks = {
        18: [record(*each) for rows, values in conductances for each in ((rows, whole), (values,))],
        28: [record(*each) for k in (1, 2, 3) for each in (([k], whole), ([5.0 * k],))],
        35: [record([], whole | 1 << 28, [3, 1, 0, -3, 1]), record([-1, 1, 1], whole)],
        37: [record([], 1 << 28, load)],
    }
    header[:2] = -4, 3
    write_records("heat.full", header, [20], [9, 4, 6], blocks)
    model = mor_cli.load("heat.full", measure_at="4:TEMP")
    assert response(model, 1.0).item() == pytest.approx(la.solve(np.array([[3 + 10j, -1], [-1, 2 + 15j]]), [0, 7])[0])


def write_records(name, header, directions, nodes, blocks):
    position = 2 * 103 + len(directions) + len(nodes) + 6
    for place, records in blocks.items():
        header[place], position = position, position + sum(map(len, records))
    first = [record(each, 1 << 31) for each in ([4] + [0] * 99, header, directions, nodes)]
    np.concatenate([*first, *(each for records in blocks.values() for each in records)]).tofile(name)


def write_full(analysis, direction, matrices):
    """One degree of freedom at each node. The matrices are given by their places in the header."""
    size, whole, header = len(matrices[18]), 1 << 31, np.zeros(100)
    header[[0, 1, 4]] = -4, size, analysis
    blocks = {35: [record([1] * size, whole), record([1] * size, whole)]}
    for place, matrix in matrices.items():
        blocks[place] = []
        for row in np.triu(matrix):
            blocks[place] += [record(np.flatnonzero(row) + 1, whole), record(row[row != 0])]
    write_records("file.full", header, [direction], np.arange(1, size + 1), blocks)


def chain(size):
    """Unit links, from the ground to a free end."""
    return np.diag([2.0] * (size - 1) + [1.0]) - np.eye(size, k=1) - np.eye(size, k=-1)


def test_the_analysis_of_a_full_file_says_what_its_matrices_are(mor):
    for analysis, word in ((1, "buckling"), (3, "harmonic"), (4, "transient")):
        write_full(analysis, 1, {18: chain(6), 26: np.eye(6)})
        assert mor("info", "file.full", "--force-at", "6:UX").refuses(2, word, "modal")
    assert response(mor_cli.load("file.full", force_at="6:UX", read_as="separate"), 0.0).item() == pytest.approx(6)


@pytest.mark.parametrize(("step", "answers"), [(1, ()), (0.025, ()), (np.inf, ()), (1 / 7, ("transient",))])
def test_a_transient_full_file_loses_its_time_step(step, answers, mor):
    capacity = np.diag(np.linspace(1, 3, 10))
    write_full(4, 20, {18: 2 * chain(10) + capacity / step, 28: capacity})
    assert response(mor_cli.load("file.full", force_at="10:TEMP", read_as=answers), 0.0).item() == pytest.approx(5)
    if answers:
        assert mor("info", "file.full", "--force-at", 1).refuses(2, "--read-as transient", "--read-as separate")


@pytest.mark.parametrize("writer", ["matrix from ANSYS FULL file dumped into Harwell-Boeing format", "matrix"])
def test_hbmat_writes_the_transpose(writer):
    K = np.array([[1e4, 2e3], [-3e3, 1e4]])
    stored = K.T if "ANSYS" in writer else K
    for name, matrix in (("stiff", stored), ("mass", np.eye(2))):
        scipy.io.hb_write(f"{name}.matrix", sparse.csc_array(matrix))
        Path(f"{name}.matrix").write_text(f"{name} {writer}\n" + Path(f"{name}.matrix").read_text().partition("\n")[2])
    model = mor_cli.load("stiff.matrix", var="M=mass.matrix", force_at=1, measure_at=2)
    assert response(model, 0.0).item() == pytest.approx(la.inv(K)[1, 0])


@pytest.mark.parametrize("step", [0.5, np.inf])
def test_an_exported_conductivity_loses_its_time_step(step):
    for name, matrix in (("stiff", 2 * chain(10) + np.eye(10) / step), ("damp", np.eye(10))):
        scipy.io.hb_write(f"{name}.matrix", sparse.csc_array(matrix))
    Path("stiff.mapping").write_text("".join(f"{k} {k + 30} TEMP\n" for k in range(1, 11)))
    model = mor_cli.load("stiff.matrix", var=["A=-stiff.matrix", "E=damp.matrix"], force_at="40:TEMP")
    assert response(model, 0.0).item() == pytest.approx(5)


def linearization(states, speed, matrices):
    def table(title, rows):
        return f"Order of {title}:\n Row Operating Point\n --- ---\n" + "".join(f" 1 0.0E+00 {row}\n" for row in rows)

    Path("t.1.lin").write_text(
        f"Linearized model: generated\n Rotor Speed: {speed} rad/s\n Azimuth: 0.5000 rad\n"
        f" Number of continuous states: {states}\n Number of inputs: 1\n Number of outputs: 1\n"
        + table("continuous states", ["T 2 flap, m"] * states)
        + table("inputs", ["F 0 pitch, rad"])
        + table("outputs", ["F 0 moment, kN-m"])
        + "".join(f"{role}: 1 x 1\n {value}\n" for role, value in matrices.items())
    )
    return mor_cli.load("t.1.lin")


def test_a_linearization_without_states_is_a_gain():
    model = linearization(0, 1.2, {"D": -900})
    assert (model.order, model.D.item(), model.input_names) == (0, -900, ("pitch, rad",))


def test_a_turning_rotor_is_a_model_at_its_azimuth():
    matrices = {"A": -2, "B": 1, "C": 3, "D": 0}
    assert "one azimuth, that of 0.5 rad" in linearization(1, 1.2, matrices).source.notes[0]
    assert linearization(1, 0.0, matrices).source.notes == ()


def test_an_include(samples, mor):
    shutil.copytree(samples / "dmig_include", ".", dirs_exist_ok=True)
    model = mor_cli.load("m.pch", force_at="1:1")
    assert (full(model.mechanical.K).tolist(), len(model.source.files)) == ([[200, -100], [-100, 100]], 2)
    Path("rest.inc").write_text("INCLUDE 'm.pch'\n")
    assert mor("info", "m.pch").refuses(2, "includes itself")


def test_structural_damping(samples):
    model = mor_cli.load(samples / "dmig_structural_damping/part.pch", force_at="60:3")
    assert max(abs(response(model, w).item()) for w in np.linspace(1, 630, 1500)) == pytest.approx(1.45e-4, rel=0.02)


def test_empty_rows_and_placeholders(samples, mor):
    path = samples / "empty_rows/part.op4"
    assert hertz(mor_cli.load(path, force_at=10))[:3] == pytest.approx([34.49, 114.93, 176.21], abs=0.006)
    assert mor("info", path, "--force-at", 3).refuses(2, "empty")
    model = mor_cli.load(samples / "op4_placeholders/part.op4")
    assert model.mechanical.B.ravel().tolist() == [0] * 7 + [1]
    assert model.source.left_out == ("the empty placeholders BXX, KASMX, MASMX",)


def test_a_substructure_by_calculix(samples):
    folder = samples / "substructure_node_list"
    model = mor_cli.load(folder / "sub.mtx", var=f"M={folder}/mass.csv", force_at="5:1")
    assert model.dof_names == ("5:1", "5:2", "5:3", "7:1", "7:2", "7:3")
