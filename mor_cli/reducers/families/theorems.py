"""What the signs of a family's matrices prove for every value within a range."""

from functools import lru_cache
from itertools import product

import numpy as np

from mor_cli.judge.claims import NOT_ESTABLISHED, Basis, Claim, Property
from mor_cli.models.family import Family, Parameter
from mor_cli.models.ports import is_scattering
from mor_cli.response.energy import passive_by_energy, stable_by_energy


@lru_cache(maxsize=1)
def proved(family: Family, asked: tuple[Parameter, ...]) -> tuple[Property, Property]:
    """Stability and passivity over the ranges of the `asked` parameters, which need not be the family's own.

    The signs of energy and loss are convex in the parameters, so the corners and a sweep's own members decide.
    """
    stops = [[each.low, *(knot for knot in family.knots if each.low < knot < each.high), each.high] for each in asked]
    corners = np.array(list(product(*stops)))
    is_stable = all(stable_by_energy(family.member(values)) for values in corners)
    is_square = family.inputs == family.outputs and not is_scattering(family.ports)
    # The test allows any factor between B and C, which must then be the same at every corner.
    has_fixed_ports = not any(map(family.varies, set(family.pieces[0]) & {"B", "C", "Cv"}))
    is_passive = is_square and has_fixed_ports and all(passive_by_energy(family.member(values)) for values in corners)
    stable: Property = Claim(True, Basis.THEOREM, text="stable for every value")
    passive: Property = Claim(True, Basis.THEOREM, text="passive for every value")
    if not is_passive:
        passive = Claim(None, text="not shown to be passive")
    return stable if is_stable else NOT_ESTABLISHED, passive
