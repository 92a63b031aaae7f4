"""Families as plain variables, and their responses by SciPy alone."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def flow(states):
    """Upwind convection and diffusion on a square, from a heated patch to a sensor downstream."""
    n = round(states**0.5)
    second = sparse.diags_array([1, -2, 1], offsets=[-1, 0, 1], shape=(n, n), dtype=float) * (n + 1) ** 2
    upwind = sparse.diags_array([1, -1], offsets=[-1, 0], shape=(n, n), dtype=float) * (n + 1)
    x, y = (each.ravel() for each in np.meshgrid(*[np.arange(1, n + 1) / (n + 1)] * 2))
    source, sensor = ((abs(x - a) < 0.1) & (abs(y - b) < 0.1) for a, b in ((0.25, 0.5), (0.75, 0.55)))
    return {
        "A": 0.01 * sparse.kronsum(second, second, "csc"),
        "A_speed": sparse.kron(sparse.eye_array(n), upwind, "csc"),
        "B": source[:, None] * 1.0,
        "C": sensor[None] / sensor.sum(),
    }


def cantilever(elements, length=0.5):
    """A steel strip whose tip is pushed, with a spring under a point near it."""
    h, stiffness, mass = length / elements, 2.1e11 * 0.03 * 0.006**3 / 12, 7850 * 0.03 * 0.006
    lever = np.diag([1, h, 1, h])
    bending = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) * stiffness / h**3
    inertia = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) * mass * h / 420
    size = 2 * elements
    gather = sparse.vstack([sparse.eye_array(4, size, k=2 * k - 2) for k in range(elements)])
    K, M = (
        sparse.csc_array(gather.T @ sparse.kron(sparse.eye_array(elements), lever @ each @ lever) @ gather)
        for each in (bending, inertia)
    )
    tip, mount = np.eye(1, size, size - 2), sparse.eye_array(1, size, k=2 * round(0.7 * elements))
    K, M = (K + K.T) / 2, (M + M.T) / 2
    return {"M": M, "K": K, "damping": 2 * M + 1e-6 * K, "K_mount": (mount.T @ mount).tocsc(), "B": tip.T, "Cp": tip}


def member(variables, values):
    """By the rule of the file format alone."""
    found = {role: matrix for role, matrix in variables.items() if "_" not in role}
    for name, value in values.items():
        for key in (key for key in variables if key.partition("_")[2] == name):
            role = key.partition("_")[0]
            found[role] = value * variables[key] + found[role] if role in found else value * variables[key]
    return found


def response(matrices, points):
    """Indexed [point, output, input]."""
    B, values = matrices["B"], []
    for s in points:
        if "K" in matrices:
            K = s * s * matrices["M"] + s * matrices.get("damping", 0 * matrices["M"]) + matrices["K"]
            C = matrices.get("Cp", 0) + s * matrices.get("Cv", 0)
        else:
            K, C = s * matrices.get("E", sparse.eye_array(len(B))) - matrices["A"], matrices["C"]
        if sparse.issparse(K) and len(B) > 100:
            factors = splu(sparse.csc_array(K), "MMD_AT_PLUS_A")
            solved = factors.solve(B + 0j)
            if "K" in matrices:  # a plain solve of a fine beam is right to only six or seven digits
                solved = solved + factors.solve(_residual(matrices, s, solved))
        else:
            solved = np.linalg.solve(K.toarray() if sparse.issparse(K) else K, B)
        values.append(C @ solved + matrices.get("D", 0))
    return np.array(values)


def _residual(structure, s, displacements):
    """In long doubles."""
    wide, factors = displacements.astype(np.clongdouble), {"K": 1, "damping": s, "M": s * s}
    forces = sum(factor * (structure[role] @ wide) for role, factor in factors.items() if role in structure)
    return (structure["B"] - forces).astype(complex)


def fresh_members(ranges, count, random):
    """Some lie on the faces of the range, and one from 0 gets more of them near 0."""
    for shares in np.clip(random.uniform(-0.15, 1.15, (count, len(ranges))), 0, 1):
        yield {
            name: low * (high / low) ** share if low > 0 else low + share ** (1 if low else 3) * (high - low)
            for share, (name, (low, high)) in zip(shares, ranges.items())
        }


def share_of_peak(true, found, per_output=False):
    if per_output:
        return (np.linalg.norm(true - found, axis=2).max(axis=0) / np.linalg.norm(true, axis=2).max(axis=0)).max()
    return np.linalg.norm(true - found, 2, axis=(1, 2)).max() / np.linalg.norm(true, 2, axis=(1, 2)).max()
