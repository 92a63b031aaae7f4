"""Whether a matrix with entries on one side of its diagonal is triangular, or half of a symmetric one.

Finite-element codes export halves. Jordan forms, cascades and Schur forms are triangular. The *mirror* of a triangle
is the symmetric matrix that it would be half of. The evidence is this:

- A conductivity, a stiffness, a mass or a damping is semidefinite, so a triangle whose mirror is not is no half of one.
- Conduction and springs only pass heat and force on, so most rows of the mirror sum to zero.
- An exporter halves all the matrices of a model, or none.
- A mesh is sparse, has a capacity E, and lets every input reach every node. A Schur form is full.
"""

from collections.abc import Mapping
from enum import Enum
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.formats.answers import Answers
from mor_cli.formats.assembly.matrices import is_triangle
from mor_cli.formats.assembly.roles import SQUARE, TRIANGLE_ANSWERS
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.exchange.triangles import mirrored
from mor_cli.formats.notes import note
from mor_cli.linalg.arrays import Array, is_identity, is_symmetric, nonzeros
from mor_cli.linalg.sparse.inertia import is_semidefinite
from mor_cli.models.validation import as_matrix
from mor_cli.runtime.errors import InputError

if TYPE_CHECKING:
    from mor_cli.formats.assembly.exported import ExportedSet

# A row is balanced if it sums to less than this share of its diagonal: to six printed digits, or but for a small loss.
_PRINTED, _SMALL_LOSS = 1e-5, 0.02
# At least this share of a mesh's rows lies away from its boundary.
_INNER_ROWS = 0.25
# Fewer rows than this can balance by chance, in a cascade of small whole numbers.
_BEYOND_CHANCE = 4


class _Verdict(Enum):
    HALF, TRIANGULAR, OPEN = range(3)


class _Origins(NamedTuple):
    """The roles of the matrices, by where they came from."""

    # From files of one matrix; and among those, triplets with no banner.
    exported: set[str]
    undeclared: set[str]
    # From a writer that is known to give every entry.
    whole: set[str]


class _Triangle:
    """The evidence in one matrix."""

    def __init__(self, value: Any, role: str, origins: _Origins) -> None:
        self.stored = sparse.csr_array(as_matrix(value, role))
        self.stored.eliminate_zeros()
        self.size = self.stored.shape[0]
        self.is_undeclared = role in origins.undeclared
        self.is_exported = role in origins.exported or sparse.issparse(value)
        # The entries off the diagonal.
        self.links = sparse.coo_array(sparse.tril(self.stored, -1) + sparse.triu(self.stored, 1))
        self.is_lower = bool(self.links.row[0] > self.links.col[0])
        self.is_full = 2 * self.links.nnz == self.size * (self.size - 1)
        # In a chain, each state drives one other at most, and is driven by one.
        self.is_chain = max(np.bincount(self.links.row).max(), np.bincount(self.links.col).max()) == 1
        self.mirror = sparse.csr_array(self.stored + self.links.T)

    @cached_property
    def is_definite(self) -> bool:
        """Whether the mirror, or its negative, is semidefinite to the printed digits."""
        mirror = self.mirror.real if self.mirror.diagonal().real.sum() >= 0 else -self.mirror.real
        return is_semidefinite(mirror + sparse.diags_array(_PRINTED * np.abs(mirror.diagonal())))

    @property
    def is_uniform_chain(self) -> bool:
        """Whether it is a chain of equal links, as a Jordan block is, or heat on a uniform rod between held ends."""
        return self.is_chain and len(np.unique(self.links.data)) == len(np.unique(self.stored.diagonal())) == 1

    def _balanced_rows(self, tolerance: float) -> Array:
        return np.abs(self.mirror.sum(axis=1)) < tolerance * np.abs(self.mirror.diagonal())

    def is_balanced(self, tolerance: float) -> bool:
        """Whether as many rows of the mirror sum to zero as in a mesh. In a full matrix, a few nearly do by chance."""
        tolerance = min(tolerance, _PRINTED) if self.is_full else tolerance
        return int(self._balanced_rows(tolerance).sum()) >= max(_BEYOND_CHANCE, _INNER_ROWS * self.size)

    @property
    def is_short_rod(self) -> bool:
        """Whether it is a chain that balances in all rows between its ends, however few those are."""
        inner = np.intersect1d(self.links.row, self.links.col)
        return bool(self.is_chain and inner.size and self._balanced_rows(_SMALL_LOSS)[inner].all())

    @property
    def is_conserving(self) -> bool:
        """Whether the mirror conserves heat or force in a way that no triangular model would by chance."""
        return self.is_balanced(_PRINTED) and not self.is_uniform_chain and self.is_definite

    def cuts_off_states(self, B: Any, C: Any) -> bool:
        """Whether some state is driven by no input, or seen by no output, if the matrix is triangular."""
        for ports, axis, linked in ((B, 0, self.links.row), (C, 1, self.links.col)):
            if getattr(ports, "ndim", 0) not in (1, 2) or self.size not in ports.shape:
                continue
            sizes = np.ravel(abs(ports) if ports.ndim == 1 else abs(ports).sum(axis=1 - axis))
            if len(sizes) == self.size and not np.isin(np.flatnonzero(sizes == 0), linked).all():
                return True
        return False


def completed(
    values: Mapping[str, Any], variables: Variables, exported: "ExportedSet | None", answers: Answers
) -> dict[str, Any]:
    """The mirrors of those matrices that are halves, by role. Raises InputError where the evidence leaves it open."""
    origins = _origins(values, variables, exported)
    triangles = {role: _Triangle(values[role], role, origins) for role in SQUARE if is_triangle(values.get(role))}
    main = "K" if "K" in values and values.get("A") is None else "A"
    verdicts: dict[str, _Verdict] = {}
    # A structure's damping also goes by the names C and D.
    if main == "K" and values.get("damping") is None:
        triangles |= {role: _Triangle(values[role], role, origins) for role in "CD" if is_triangle(values.get(role))}
    for role in sorted(triangles, key=lambda role: role != main):
        if said := answers.of(role) & TRIANGLE_ANSWERS:
            verdicts[role] = _Verdict.TRIANGULAR if "triangular" in said else _Verdict.HALF
            continue
        if role in origins.whole:
            verdict = _Verdict.TRIANGULAR
            reason = ""
        elif role == "A":
            verdict, reason = _verdict_on_state_matrix(triangles, values)
        elif role in "CD" and not (verdicts.get("K") is _Verdict.HALF and triangles[role].size == triangles["K"].size):
            verdict = _Verdict.TRIANGULAR
            reason = ""
        elif role == "K":
            verdict, reason = _verdict_on_stiffness(triangles)
        else:
            verdict, reason = _verdict_on_companion(triangles[role], main, values.get(main), verdicts.get(main))
        if verdict is _Verdict.OPEN:
            raise InputError(
                f"{role} has entries on one side of its diagonal only. It may be half of a symmetric matrix, as "
                f"finite-element codes export them (--read-as {role}=symmetric), or be triangular (--read-as "
                f"{role}=triangular). Say which"
            )
        if verdict is _Verdict.HALF:
            note(f"{role} is one triangle of a symmetric matrix, since {reason}")
        elif reason:
            note(f"{role} is triangular, and no half of a symmetric matrix, since {reason}")
        verdicts[role] = verdict
    halves = [role for role, verdict in verdicts.items() if verdict is _Verdict.HALF]
    return {role: mirrored(triangles[role].stored, "symmetric", role) for role in halves}


def _origins(values: Mapping[str, Any], variables: Variables, exported: "ExportedSet | None") -> _Origins:
    origins = _Origins(set(), set(), set())
    if exported:
        # Matrices with node numbers come from formats that declare their symmetry.
        origins = _Origins(set(exported.files), exported.undeclared(), set(exported.nodal))
    if variables.is_from_mor:
        origins.whole.update(role for role in values if role not in variables.renamed and role not in origins.exported)
    return origins


def _verdict_on_state_matrix(triangles: dict[str, _Triangle], values: Mapping[str, Any]) -> tuple[_Verdict, str]:
    """The verdict on A and its reason. A triangular A is common, so it takes a sign of a mesh to raise a doubt."""
    A = triangles["A"]
    E = values.get("E")
    has_capacity = getattr(E, "shape", None) == A.stored.shape and not is_identity(E)
    has_half_capacity = "E" in triangles and triangles["E"].is_lower == A.is_lower and triangles["E"].is_definite
    if A.is_conserving:
        return _Verdict.HALF, "the rows of that sum to zero, as in a mesh"
    if has_half_capacity and A.is_balanced(_PRINTED) and A.is_definite:
        return _Verdict.HALF, "the rows of that sum to zero, and E is one triangle too"
    is_cut = A.is_exported and A.cuts_off_states(values.get("B"), values.get("C"))
    if has_capacity:
        is_meshlike = A.is_exported and not A.is_full and (has_half_capacity or is_cut or not A.is_chain)
        is_suspect = is_meshlike or A.is_balanced(_SMALL_LOSS) or A.is_short_rod
    else:
        is_suspect = A.is_balanced(_SMALL_LOSS) and (A.is_exported or not A.is_uniform_chain)
    if (is_suspect or A.is_undeclared) and A.is_definite:
        return _Verdict.OPEN, ""
    return _Verdict.TRIANGULAR, ""


def _verdict_on_stiffness(triangles: dict[str, _Triangle]) -> tuple[_Verdict, str]:
    """The verdict on K and its reason.

    A triangular K is rare: a line of vehicles, each of which follows the one before, or a fluid on a structure.
    """
    K = triangles["K"]
    M = triangles.get("M")
    if M and M.is_lower == K.is_lower and M.is_definite and (K.is_exported or K.is_definite):
        return _Verdict.HALF, "M is one triangle too"
    if K.is_conserving:
        return _Verdict.HALF, "the rows of that sum to zero, as those of springs do"
    if K.is_undeclared and K.is_definite:
        return _Verdict.HALF, "that is semidefinite, and lists of entries give a stiffness so"
    # With Lagrange multipliers or an electric field, a symmetric K is indefinite, and its diagonal shows it.
    if K.is_definite or K.is_undeclared or np.any(K.stored.diagonal().real <= 0):
        return _Verdict.OPEN, ""
    return _Verdict.TRIANGULAR, "that would have a negative stiffness"


def _verdict_on_companion(own: _Triangle, main: str, of_main: Any, verdict: _Verdict | None) -> tuple[_Verdict, str]:
    """The verdict on E, M or the damping, and its reason. They follow the `verdict` on A or K, the `main` matrix."""
    if verdict is _Verdict.HALF:
        return (_Verdict.HALF, f"{main} is one too") if own.is_definite else (_Verdict.OPEN, "")
    if verdict is _Verdict.TRIANGULAR or getattr(of_main, "ndim", 0) != 2 or of_main.shape != own.stored.shape:
        return _Verdict.TRIANGULAR, ""
    of_main = as_matrix(of_main, main)
    if not is_symmetric(of_main) and not own.is_undeclared:
        return _Verdict.TRIANGULAR, ""
    is_main_diagonal = nonzeros(of_main) == np.count_nonzero(of_main.diagonal())
    if main == "K" and own.is_undeclared and own.is_definite:
        return _Verdict.HALF, "that is semidefinite, and lists of entries give it so"
    if main == "K":
        is_suspect = own.is_undeclared or ((own.is_exported or is_main_diagonal) and own.is_definite)
    else:
        is_suspect = own.is_exported and not is_main_diagonal and own.is_definite
    return _Verdict.OPEN if is_suspect else _Verdict.TRIANGULAR, ""
