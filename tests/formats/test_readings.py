"""Files that can be read in more than one way: each is read right, or refused with the option that settles it."""

import re
import shlex
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import mor_cli
from mor_cli.models.delays import in_states
from tests.references import full, response

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FAULTS = Path(__file__).parents[1] / "inputs" / "reading"


@pytest.mark.parametrize("case", sorted(path.parent.name for path in FAULTS.glob("*/COMMAND")))
def test_a_file_that_was_misread(case, mor):
    shutil.copytree(FAULTS / case / "in", "in")
    ran = mor(*shlex.split((FAULTS / case / "COMMAND").read_text())[1:])
    assert ran.code == 0, ran.err
    got, truth = mor_cli.load("got.mat"), mor_cli.load(FAULTS / case / "truth.mat")
    got = in_states(got, got.delays) if got.delays else got
    assert (got.dt, got.order) == (truth.dt, truth.order)
    assert_allclose(response(got, 0.7), response(truth, 0.7), rtol=1e-12)
    phrase = {"workspace_after_c2d": "--var A=Ad --var B=Bd", "openfast_rotating": "one azimuth"}.get(case, "")
    assert phrase in ran.text


def test_one_triangle_of_a_structure(mor):
    folder = FAULTS / "triangle"
    options = [folder / "stiff.mtx", "--var", f"M={folder / 'mass.mtx'}", "--force-at", 9, "--rayleigh", "0.5,1e-4"]
    report = mor("info", *options, "--json").report
    assert report["hinf_norm"] == pytest.approx(0.091, abs=1e-3)
    assert any("one triangle of a symmetric" in text for text in report["notes"])


def test_a_triangular_stiffness_beside_a_lumped_mass_must_be_settled(mor):
    K = np.eye(3) * 2 - np.eye(3, k=-1)
    scipy.io.mmwrite("K.mtx", sparse.coo_array(K))
    scipy.io.mmwrite("M.mtx", sparse.eye_array(3))
    assert mor("info", "K.mtx", "--force-at", 1).refuses(2, "--read-as K=symmetric", "--read-as K=triangular")
    for answer, wanted in (("symmetric", K + np.tril(K, -1).T), ("triangular", K)):
        assert_array_equal(full(mor_cli.load("K.mtx", force_at=[1], read_as=f"K={answer}").A)[3:, :3], -wanted)


def test_suggestions_know_the_damping(mor):
    assert mor("info", FAULTS / "mck_names.mat").refuses(2, "--var damping=CC")
    folder = FAULTS / "named_mk"
    assert "as large as" not in mor("info", folder / "K.mtx", "--var", f"M={folder / 'M.mtx'}", "--force-at", 9).text


def test_nothing_beside_a_model_is_ignored_in_silence(mor):
    for role, matrix in zip("ABC", (np.eye(2) / 2, np.ones((2, 1)), np.ones((1, 2)))):
        scipy.io.mmwrite(f"{role}.mtx", matrix)
    Path("D.txt").write_text("2.5")
    Path("Ts.txt").write_text("0,1")
    scipy.io.savemat("E.mat", {"E": 2 * np.eye(2)})
    model = mor_cli.load("A.mtx")
    assert (model.D.item(), model.dt, full(model.E).tolist()) == (2.5, 0.1, [[2, 0], [0, 2]])
    assert "E.mat" in model.source.files
    scipy.io.savemat("E.mat", {"first": 2 * np.eye(2), "second": 3 * np.eye(2)})
    assert mor("info", "A.mtx").refuses(2, "--var E=E.mat:NAME")
    assert full(mor_cli.load("A.mtx", var="E=E.mat:second").E)[0, 0] == 3


def test_two_files_for_one_role_must_agree(mor):
    scipy.io.mmwrite("A.mtx", -np.eye(2))
    for name, text in (("B.csv", "1\n2\n"), ("B.txt", "1 2\n"), ("C.csv", "3,4\n")):
        Path(name).write_text(text)
    assert response(mor_cli.load("A.mtx"), 0.0).item() == 11
    Path("B.txt").write_text("1 3\n")
    assert mor("info", "A.mtx").refuses(2, "--var B=B.csv", "--var B=B.txt")
    assert response(mor_cli.load("A.mtx", var="B=B.txt"), 0.0).item() == 15
    assert response(mor_cli.load("B.txt"), 0.0).item() == 15


def test_an_answer_that_fits_no_file_is_refused(mor):
    for name, text in (("A.csv", "-2,1\n1,-2\n"), ("B.csv", "1\n2\n"), ("C.csv", "3,4\n")):
        Path(name).write_text(text)
    for answer in ("A=header", "symmetric", "E=triangular"):
        assert mor("info", "A.csv", "--read-as", answer).refuses(2, f"--read-as {answer}", "drop it")


def test_a_message_names_the_file_row_and_column(mor):
    Path("A.csv").write_text("-1,,0.5\n2,,-3\n")
    Path("B.csv").write_text("1\n2\n")
    assert mor("info", "A.csv").refuses(2, "line 1, column 2 of A.csv is empty")
    Path("A.csv").write_text("-1,0.5,\n2,-3,\n1,1.5,\n")
    Path("B.csv").write_text("1\n2\n3\n")
    assert mor("info", "A.csv").refuses(2, "column 3 of A.csv is empty from line 1 on")


def test_only_a_banner_that_says_so_mirrors_a_matrix(mor):
    Path("B.txt").write_text("1\n2\n")
    entries = "\n2 2 3\n1 1 -1.5\n2 2 -2.5\n2 1 0.5\n"
    Path("A.mtx").write_text("%%MatrixMarket matrix coordinate real general from the solver" + entries)
    assert_array_equal(full(mor_cli.load("A.mtx").A), [[-1.5, 0], [0.5, -2.5]])
    for ending in ("", " generl"):
        Path("A.mtx").write_text("%%MatrixMarket matrix coordinate real" + ending + entries)
        assert mor("info", "A.mtx").refuses(2, "line 1 of A.mtx", "general")


def test_a_fault_of_ours_is_not_blamed_on_the_file(model_file, monkeypatch):
    monkeypatch.setattr("mor_cli.formats.assembly.model.signal_names", lambda *_: {}["ours"])
    with pytest.raises((RuntimeError, KeyError), match="ours"):
        mor_cli.load(model_file)


def test_without_mat_io_an_object_says_what_to_install(collection, mor, monkeypatch):
    monkeypatch.setitem(__import__("sys").modules, "matio", None)
    assert mor("info", collection / "ss_two_state.mat").refuses(2, "pip install mat-io")


def _table(matrix, mark=",", header=False, index=False, decimal="."):
    rows = [[repr(entry).replace(".", decimal) for entry in row] for row in matrix.tolist()]
    rows = [[str(k)] * index + row for k, row in enumerate(rows)]
    return "".join(
        mark.join(row) + "\n" for row in [[""] * index + list(map(str, range(matrix.shape[1])))] * header + rows
    )


def _triplets(matrix, sized=False, banner=False):
    lines = [f"{i + 1} {j + 1} {matrix[i, j].item()!r}\n" for i, j in zip(*np.nonzero(matrix))]
    head = (
        "%%MatrixMarket matrix coordinate real general\n" * banner
        + f"{len(matrix)} {matrix.shape[1]} {len(lines)}\n" * sized
    )
    return head + "".join(lines)


LAYOUTS = [
    ("csv", _table),
    ("txt", lambda matrix: _table(matrix, " ")),
    ("tsv", lambda matrix: _table(matrix, "\t")),
    ("csv", lambda matrix: _table(matrix, header=True)),
    ("csv", lambda matrix: _table(matrix, header=True, index=True)),
    ("csv", lambda matrix: _table(matrix, index=True)),
    ("csv", lambda matrix: _table(matrix, ";", decimal=",")),
    ("mtx", _triplets),
    ("dat", _triplets),
    ("mtx", lambda matrix: _triplets(matrix, sized=True)),
    ("mtx", lambda matrix: _triplets(matrix, sized=True, banner=True)),
]


def _awkward(random, shape):
    matrix = random.integers(-3, 4, shape) if random.random() < 0.5 else random.integers(-20, 21, shape) / 4
    if random.random() < 0.3:
        matrix[0] = np.arange(shape[1])
    matrix[-1, -1] = matrix[-1, -1] or 1
    return matrix


@pytest.mark.slow
@pytest.mark.parametrize("is_mixed", [False, True])
def test_random_sets_are_read_exactly_or_the_doubt_is_named(is_mixed, monkeypatch):
    """Also where the files of a set disagree in their layout, as long as anything shows that they do."""
    monkeypatch.setattr("mor_cli.formats.files.isolated", lambda parse, size: parse())
    counts = {"exact": 0, "named": 0}
    for seed in range(120):
        random, folder = np.random.default_rng(seed), Path(f"set{seed}")
        folder.mkdir()
        order, inputs, outputs = random.integers(2, 5), *random.integers(1, 4, 2)
        matrices = {
            role: _awkward(random, shape)
            for role, shape in zip("ABC", ((order, order), (order, inputs), (outputs, order)))
        }
        layouts = random.integers(len(LAYOUTS), size=3 if is_mixed else 1).repeat(1 if is_mixed else 3)
        for (role, matrix), layout in zip(matrices.items(), layouts):
            (folder / f"{role}.{LAYOUTS[layout][0]}").write_text(LAYOUTS[layout][1](matrix))
        try:
            with warnings.catch_warnings(action="ignore"):
                model = mor_cli.load(folder, dt=0)
        except mor_cli.InputError as refusal:
            assert re.search("--read-as|may separate thousands", str(refusal)), (seed, refusal)
            counts["named"] += 1
            continue
        wrong = [role for role, matrix in matrices.items() if not np.array_equal(full(getattr(model, role)), matrix)]
        assert not wrong, seed
        counts["exact"] += 1
    assert counts["exact"] > 90, counts


@pytest.mark.parametrize("layout", [0, 3, 4, 10])
def test_large_files_take_the_fast_readers_and_give_the_same(layout):
    A = np.random.default_rng(0).standard_normal((130, 130))
    for role, matrix in (("A", A), ("B", A[:, :2]), ("C", A[:1])):
        Path(f"{role}.{LAYOUTS[layout][0]}").write_text(LAYOUTS[layout][1](matrix))
    assert_array_equal(full(mor_cli.load(".").A), A)
    path = Path(f"A.{LAYOUTS[layout][0]}")
    path.write_text(path.read_text().replace(repr(A[70, 3].item()), "1.5.2"))
    with pytest.raises(mor_cli.InputError, match=r"1\.5\.2"):
        mor_cli.load(".")
