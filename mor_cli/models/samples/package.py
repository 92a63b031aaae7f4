"""A power package whose cooling is left open."""

import numpy as np
from scipy import sparse

from mor_cli.models.family import Family
from mor_cli.models.systems import StateSpace

# Conductivity in W/(m K) and heat capacity in J/(m³ K).
_MOULD, _COPPER, _SILICON = (0.9, 1.8e6), (390.0, 3.4e6), (140.0, 1.6e6)
_WIDTH, _HEIGHT = 10e-3, 2e-3  # metres


def cooled_package(size: int) -> Family:
    """A die on a copper pad under mould, by finite volumes. The film coefficients are in W/(m² K)."""
    layers = max(4, round(size ** (1 / 3) / 1.4))
    across = max(4, round((size / layers) ** 0.5))
    x, y, z = np.meshgrid(*((np.arange(n) + 0.5) / n for n in (across, across, layers)), indexing="ij")
    radius = np.maximum(abs(x - 0.5), abs(y - 0.5))
    is_pad, is_die = (radius < 0.38) & (z < 0.25), (radius < 0.2) & (z > 0.25) & (z < 0.5)
    conductivity, capacity = (np.select([is_pad, is_die], pair[:2], pair[2]) for pair in zip(_COPPER, _SILICON, _MOULD))
    steps = np.array([_WIDTH / across, _WIDTH / across, _HEIGHT / layers])
    numbers = np.arange(x.size).reshape(x.shape)
    volume = steps.prod()
    # Two neighbouring cells are linked by their halves in series.
    links = sparse.csc_array((x.size, x.size))
    for axis, step in enumerate(steps):
        near, far = (np.delete(numbers, end, axis).ravel() for end in (-1, 0))
        conductances = 2 * volume / step**2 / (1 / conductivity.ravel()[near] + 1 / conductivity.ravel()[far])
        links = links + sparse.csc_array((conductances, (near, far)), links.shape)
    A = links + links.T - sparse.diags_array((links + links.T).sum(axis=0))
    edges = np.sum([(each == each.min()) | (each == each.max()) for each in (x, y)], axis=0)
    areas = {"top": (z == z.max()) / steps[2], "bottom": (z == z.min()) / steps[2], "side": edges / steps[0]}
    junction, case = (np.ravel(cells / cells.sum()) for cells in (is_die, (radius < 0.2) & (z == z.max())))
    model = StateSpace(
        A,
        junction[:, None],
        np.array([junction, case]),
        E=sparse.diags_array(volume * capacity.ravel()),
        input_names=["power [W]"],
        output_names=["junction [K]", "case [K]"],
    )
    terms = {f"A_{name}": sparse.diags_array(-volume * area.ravel()) for name, area in areas.items()}
    return Family(model, terms, dict.fromkeys(areas, (1.0, 1e4)))
