"""The orders that a reducer can give, and what becomes of one that it cannot."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mor_cli.response.transfer import Transfer
from mor_cli.runtime.errors import InputError, ReductionError
from mor_cli.runtime.phrases import orders_text

# The number of all the states of a result. A periodic one has a number for each time step.
Order = Any


@dataclass(frozen=True)
class Orders:
    """The texts explain the list to a user who has asked for an order that is not in it."""

    # Ascending.
    listed: Sequence[Order]
    # "Order 1 is too low: …, so the minimum is --order 2", and a further remark.
    why_not_lower: str = "the method has no smaller result"
    remark: str | None = None
    # "Order 99 is above …"
    highest: str = "the minimal order"
    # "Order 3 would cut …"
    indivisible: str = "between equal Hankel singular values"
    # "At order 3 …, so it was lowered"
    why_unsound: str = "the values are too close together or too small for a result that is safely stable"

    def at_most(self, asked: int | tuple[int, ...]) -> tuple[Order, list[str]]:
        """The highest listed order up to the one that was asked for, and the reasons why they differ."""
        if isinstance(asked, tuple):
            raise InputError(f"--order lists {len(asked)} orders but the model is not periodic; give one order")
        if asked < self.listed[0]:
            raise self.too_low(asked)
        order = self.listed[bisect_right(self.listed, asked) - 1]
        return order, self.reasons(asked, min(asked, self.listed[-1]), order)

    def below(self, order: Order) -> Order:
        """The next lower order. The lowest stays."""
        return self.listed[max(0, bisect_left(self.listed, order) - 1)]

    def too_low(self, asked: Order) -> ReductionError:
        remark = f". Note that {self.remark}" if self.remark else ""
        return ReductionError(
            f"order {orders_text(asked)} is too low: {self.why_not_lower}, so the minimum is "
            f"--order {orders_text(self.listed[0])}{remark}"
        )

    def reasons(self, asked: Order, possible: Order, given: Order) -> list[str]:
        """Why the order that is `given` is not the one `asked` for. `possible` is that, lowered to the highest."""
        reasons = []
        if possible != asked:
            reasons.append(f"order {orders_text(asked)} is above {self.highest}")
        if given != possible:
            reasons.append(f"order {orders_text(asked)} would cut {self.indivisible}")
        return reasons


def fixed_orders(full: Transfer) -> list[int]:
    """By time step, the states that every result has besides those that a method chooses."""
    return [full.kept_order + count for count in full.algebraic_orders]


def kept_states(full: Transfer) -> str:
    """Why no order below `fixed_orders` exists."""
    groups = {"unstable or marginal": [full.kept_order], "algebraic": full.algebraic_orders}
    kept = " and ".join(f"{orders_text(counts)} {name}" for name, counts in groups.items() if any(counts))
    return f"{kept} states must be kept"


def highest_order_of(full: Transfer) -> str:
    """What a message calls the highest order that a reducer can give."""
    return "the order that the low-rank solver resolves" if full.surrogate else "the minimal order"
