"""A damaged or hostile file ends in a model or in one message, and is never obeyed."""

import io
import os
import shutil
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse

import mor_cli
from mor_cli import InputError
from tests.generators import LINEARIZATION


def write_exchange_files(inputs):
    """One model for each of the text formats and archives, with its B and C beside it."""
    for stem, source in (("hb.A.rua", "stiffness.rua"), ("job.A.mtx", "job_STIF1.mtx")):
        shutil.copy(inputs / "foreign" / source, stem)
    np.savetxt("hb.B.csv", np.ones(30))
    with Path("job.B.mtx").open("wb") as file:
        scipy.io.mmwrite(file, np.ones((30, 1)))
    for role, matrix in (("A", -np.eye(2)), *PORTS.items()):
        np.savetxt(f"table.{role}.csv", matrix, delimiter=",", fmt="%.3f")
    Path("turbine.lin").write_text(LINEARIZATION)
    shutil.copy(inputs / "foreign" / "dslin.mat", "dslin.mat")
    for archive in ("zip", "gztar"):
        shutil.make_archive("packed", archive, inputs / "foreign" / "gzipped")


SEEDS = [
    *("hb.A.rua", "job.A.mtx", "table.A.csv", "turbine.lin", "dslin.mat", "packed.zip", "packed.tar.gz"),
    "plain.mat",
    "periodic_cells.mat",
    "saved_struct.mat",
    "saved_v4.mat",
    "saved_v73.mat",
    "saved_group.h5",
    "saved_octave.h5",
    "saved_octave_text.mat",
    "saved_sparse.npz",
    "periodic_k3.npz",
    "set.A",
    "sparse.mat",
]
PORTS = {"B": np.ones((2, 1)), "C": np.ones((1, 2))}
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and resource limits")


@pytest.mark.slow
@linux_only
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", SEEDS)
def test_mutated_bytes(name, inputs):
    scipy.io.savemat("sparse.mat", {"A": sparse.csc_matrix(-np.eye(2)), **PORTS})
    for role, matrix in (("A", sparse.coo_array(-np.eye(2))), *PORTS.items()):
        with Path(f"set.{role}").open("wb") as file:
            scipy.io.mmwrite(file, matrix)
    write_exchange_files(inputs)
    original = (Path(name) if Path(name).exists() else inputs / name).read_bytes()
    random, refused = np.random.default_rng(len(name)), 0
    for trial in range(20):
        data = np.frombuffer(original, np.uint8).copy()
        data[random.integers(len(data), size=3)] = random.choice([0, 1, 127, 255, random.integers(256)], 3)
        Path(name).write_bytes(data[: random.integers(len(data)) if trial % 5 == 0 else None].tobytes())
        try:
            assert np.isfinite(np.ravel(mor_cli.load(name).D[0])).all()
        except InputError as refusal:
            assert name in str(refusal)
            refused += 1
    assert refused >= 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "git lfs pull"),
        (b"<!DOCTYPE html><html></html>", "raw file"),
        (b"%PDF-1.7 some other file entirely", "not a model file"),
        (b"MATLAB 5.0 MAT-file", "truncated"),
    ],
)
def test_foreign_files(content, cause, mor):
    Path("model.mat").write_bytes(content)
    assert mor("info", "model.mat").refuses(2, cause)


@pytest.mark.parametrize(
    "name", ["plain.mat", "saved_v4.mat", "saved_v73.mat", "saved_group.h5", "vectors.npz", "saved_octave_text.mat"]
)
def test_truncated_files(name, mor, inputs):
    Path(name).write_bytes((inputs / name).read_bytes()[:-60])
    assert mor("info", name).refuses(2, "truncated")


def test_a_missing_file(mor):
    assert mor("reduce", "absent.mat", "--order", 2).refuses(2, "absent.mat", "no such file")


class MakesAFolder:
    def __reduce__(self):
        return os.mkdir, ("was-run",)


def test_a_foreign_pickle_is_refused_without_running(mor):
    np.savez("model.npz", A=np.array(MakesAFolder(), object), **PORTS)
    assert mor("info", "model.npz").refuses(2, "pickle", "mkdir")
    np.savez("unrelated.npz", A=-np.eye(2), extra=np.array(MakesAFolder(), object), **PORTS)
    assert mor("info", "unrelated.npz").code == 0
    assert not Path("was-run").exists()


@pytest.mark.parametrize(
    ("part", "values"), [("indices", [0, 10**6]), ("indices", [-1, 1]), ("indptr", [0, 9, 2]), ("indptr", [0, 9, 0])]
)
def test_sparse_indices_are_checked(part, values, mor):
    matrix = sparse.csc_matrix(-np.eye(2))
    setattr(matrix, part, np.array(values, np.int32))
    np.savez("model.npz", A=matrix, **PORTS)
    assert mor("info", "model.npz").refuses(2, "damaged indices")
    with pytest.raises(InputError, match="damaged indices"):
        mor_cli.StateSpace(matrix, **PORTS)


@pytest.mark.parametrize("way", ["link", "soft link through a link", "storage", "virtual"])
def test_hdf5_never_reads_another_file(way, mor):
    with h5py.File("other.h5", "w") as other:
        other["A"] = -np.eye(2)
    (-np.eye(2)).tofile("raw.bin")
    with h5py.File("model.h5", "w") as file:
        file.update(PORTS)
        if way == "link":
            file["A"] = h5py.ExternalLink("other.h5", "A")
        elif way == "storage":
            file.create_dataset("A", (2, 2), float, external=[("raw.bin", 0, 32)])
        elif way == "virtual":
            layout = h5py.VirtualLayout((2, 2), float)
            layout[:] = h5py.VirtualSource("other.h5", "A", (2, 2))
            file.create_virtual_dataset("A", layout)
        else:
            file["outside"], file["A"] = h5py.ExternalLink("other.h5", "/"), h5py.SoftLink("/outside/A")
    assert mor("info", "model.h5").refuses(2, "external", "not followed")


def test_loops_and_deep_nesting_in_hdf5(mor):
    with h5py.File("model.h5", "w") as file:
        file.update({"A": -np.eye(2), **PORTS})
        file["loop"] = file["/"]
        file.create_dataset("unrelated", (10**7, 10**7), float, chunks=(10, 10))
    assert mor_cli.load("model.h5").order == 2
    with h5py.File("deep.h5", "w") as file:
        file.create_group("/".join("g" * 2000)).update({"A": -np.eye(2), **PORTS})
    assert mor("info", "deep.h5").refuses(2, "nested more than 32")


@linux_only
def test_a_crash_in_a_parser_is_a_refusal(mor, model_file, monkeypatch):
    monkeypatch.setattr("scipy.io.loadmat", lambda _: os.kill(os.getpid(), signal.SIGKILL))
    assert mor("info", model_file).refuses(2, "damaged")


def under_a_memory_cap(*arguments):
    command = ["bash", "-c", 'ulimit -v 1500000; exec "$@"', "-", sys.executable, "-m", "mor_cli", *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | {"OMP_NUM_THREADS": "1"})


@linux_only
def test_what_cannot_fit_is_refused_before_it_is_allocated():
    with h5py.File("declared.h5", "w") as file:
        file.update(PORTS)
        file.create_dataset("A", (20_000, 20_000), float, chunks=(100, 100))
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (20_000, 20_000)})
    with zipfile.ZipFile("declared.npz", "w") as archive:
        archive.writestr("A.npy", header.getvalue())
    for name in ("declared.h5", "declared.npz"):
        ran = under_a_memory_cap("info", name)
        assert (ran.returncode, "declared as 20000×20000, needs about" in ran.stderr) == (2, True)
    scipy.io.savemat("large.mat", {"A": -sparse.eye(6000, format="csc"), "B": np.ones((6000, 1))})
    ran = under_a_memory_cap("reduce", "large.mat", "--order", "1", "--solver", "dense")
    assert (ran.returncode, "the dense solver needs about" in ran.stderr) == (3, True)
    assert under_a_memory_cap("reduce", "large.mat", "--order", "1").returncode == 0


def test_container_limits_count(tmp_path, monkeypatch):
    from mor_cli.runtime import resources

    Path("memory.max").write_text("300000000\n")
    Path("memory.stat").write_text("anon 100000000\nfile 50000000\n")
    monkeypatch.setattr(resources, "_CGROUP_ROOT", tmp_path)
    assert resources.available_memory() == 200_000_000


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.A", "%%MatrixMarket matrix coordinate real general\n60000000 2 0\n"),
        ("m.txt", "# name: A\n# type: sparse matrix\n# nnz: 0\n# rows: 60000000\n# columns: 2\n"),
    ],
)
def test_a_sparse_matrix_beyond_the_limit_is_named_with_its_size(name, text, mor):
    Path(name).write_text(text)
    assert mor("info", name).refuses(2, "declared as 60000000×2; the limit is 50,000,000 a side")
