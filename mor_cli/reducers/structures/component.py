"""Craig and Bampton's reduction of a structure: the ports' degrees of freedom, and then fixed-interface modes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mor_cli.reducers.contract import Candidate, Job, Projection, Reducer
from mor_cli.reducers.lti.base import PreparedTimeInvariant
from mor_cli.reducers.orders import Order, Orders, highest_order_of
from mor_cli.reducers.structures.craig_bampton import Component, component_modes
from mor_cli.reducers.structures.normal_coordinates import congruence
from mor_cli.reducers.structures.reducer import DEGREE_OF_FREEDOM, StructureReducer


class ComponentReducer(StructureReducer):
    """A component that keeps its ports' degrees of freedom, so that it can be joined to others there."""

    @cached_property
    def _component(self) -> Component:
        rows = self._stored.boundary
        with self.journal.stage("balance", "computing the constraint modes and the fixed-interface modes"):
            return component_modes(
                self._small, np.eye(self._small.size)[rows] if self._shapes is None else self._shapes[rows]
            )

    @property
    def _fixed(self) -> int:
        return 2 * (len(self._stored.boundary) + self._component.unrestrained)

    @property
    def orders(self) -> Orders:
        boundary = len(self._stored.boundary)
        return Orders(
            range(self._fixed, 2 * (boundary + len(self._component.interior_speeds)) + 1, 2),
            f"craig-bampton keeps the {boundary} degrees of freedom that the ports touch, and every rigid-body mode",
            highest=highest_order_of(self.prepared.transfer),
            indivisible=DEGREE_OF_FREEDOM,
        )

    @property
    def orders_to_search(self) -> Sequence[Order]:
        """For an accuracy, a component has at least the fixed-interface modes up to the top of the user's band."""
        if not (self.job.goal.accuracy and self.job.goal.band):
            return super().orders_to_search
        speeds = self._component.interior_speeds[self._component.unrestrained :]
        return self.orders.listed[int(np.count_nonzero(speeds <= self._band.high)) :]

    def candidate(self, order: int, tune: bool) -> Candidate:
        """The congruence Vᴴ (M, damping, K) V, with V = [constraint modes, slowest fixed-interface modes]. O(n²·r).

        The first coordinates are the boundary displacements themselves, so B, Cp and Cv keep their entries there.
        The modes are those of the working structure, which is the surrogate of a large one. Fixed-interface modes of
        zero frequency, which holding the boundary leaves `unrestrained`, are always kept. Each mode takes two states.
        """
        component = self._component
        stored = self._stored
        rows = stored.boundary
        count = component.unrestrained + (order - self._fixed) // 2
        basis = np.hstack([component.constraint_modes, component.interior_modes[:, :count]])
        with self.journal.stage("reduce", f"projecting onto {basis.shape[1]} degrees of freedom"):
            reduced = congruence(self._small.with_explicit_damping(), basis)
            Cp, Cv, B = (np.pad(ports[:, rows], ((0, 0), (0, count))) for ports in (stored.Cp, stored.Cv, stored.B.T))
            known = getattr(self.prepared.transfer.model, "dof_names", ())
            names = (*(known[row] if known else str(row + 1) for row in rows), *(f"mode {k + 1}" for k in range(count)))
            shapes = basis if self._shapes is None else self._shapes @ basis
            reduced = reduced._replace(B=B.T, Cp=Cp, Cv=Cv, D=stored.D)
            return self._candidate(reduced, Projection(shapes, shapes), variant=None, names=names)


def second_order_reducer(prepared: PreparedTimeInvariant, job: Job) -> Reducer:
    """The reducer that keeps the second-order form of a structure which has been split."""
    return ComponentReducer(prepared, job) if job.method.keeps_boundary else StructureReducer(prepared, job)
