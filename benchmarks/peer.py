"""One peer as a whole process: python peer.py NAME MODEL.mat ORDER RESULT.mat. Only mor-dense imports mor."""

import sys
import time

import numpy as np
import scipy.io
import scipy.linalg as la
from scipy import sparse


def full(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def slycot(data, order):
    from slycot import ab09ad

    A, B, C = (full(data[name]).astype(float) for name in "ABC")
    if "E" in data:
        factors = la.lu_factor(full(data["E"]))
        A, B = la.lu_solve(factors, A), la.lu_solve(factors, B)
    _, A, B, C, _ = ab09ad("D" if "Ts" in data else "C", "B", "S", len(A), B.shape[1], len(C), A, B, C, nr=order)
    return {"A": A, "B": B, "C": C}


def pymor(data, order):
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    set_log_levels({"pymor": "ERROR"})
    model = LTIModel.from_matrices(data["A"], full(data["B"]), full(data["C"]), E=data.get("E"))
    A, B, C, _, E = BTReductor(model).reduce(order).to_matrices()
    return {"A": A, "B": B, "C": C} | ({} if E is None else {"E": E})


def mor_dense(data, order):
    """mor's own dense solver, as the peer of its periodic one."""
    import mor_cli

    model = mor_cli.StateSpace(*(data[name] for name in "ABC"), dt=float("Ts" in data))
    reduced = mor_cli.reduce(model, order, solver="dense", verify="none").model
    return {name: getattr(reduced, name) for name in "ABC"}


def schur(data, order):
    return {"T": np.diag(la.schur(full(data["A"]))[0])}


def eigsh(data, order):
    from scipy.sparse.linalg import eigsh

    return {"values": eigsh(data["K"], order, data["M"], sigma=0)[0]}


def splu(data, order):
    from scipy.sparse.linalg import splu

    return {"entries": splu(data["A"]).nnz}


def sweep(data, count):
    """Direct solves at so many frequencies. They cost alike, so ten of them are timed."""
    from scipy.sparse.linalg import splu

    if "K" in data:
        terms = [data["K"], data.get("damping", 0 * data["M"]), data["M"]]
    else:
        terms = [-data["A"], data.get("E", sparse.eye_array(data["A"].shape[0]))]
    speed = (abs(terms[0]).sum() / abs(terms[-1]).sum()) ** (1 / (len(terms) - 1))
    start = time.perf_counter()
    for point in 1j * speed * np.geomspace(1e-3, 1e-1, 10):
        point = np.exp(point) if "Ts" in data else point
        splu(sparse.csc_array(sum(point**power * term for power, term in enumerate(terms)))).solve(full(data["B"]) + 0j)
    return {"seconds": count / 10 * (time.perf_counter() - start)}


if __name__ == "__main__":
    name, model, order, result = sys.argv[1:]
    data = scipy.io.loadmat(model)
    start = time.perf_counter()
    peers = {peer.__name__.replace("_", "-"): peer for peer in (slycot, pymor, mor_dense, schur, eigsh, splu, sweep)}
    found = peers[name](data, int(order))
    scipy.io.savemat(result, {"seconds": time.perf_counter() - start} | found)
