"""A room, a power grid, and a filter as a network analyser sees it."""

import numpy as np
from scipy import sparse

from mor_cli.models.base import with_labels
from mor_cli.models.mechanical import Mechanical, Structure
from mor_cli.models.systems import MeasuredResponse, StateSpace

# In m/s, kg/m³ and m.
_SOUND_SPEED = 343.0
_AIR_DENSITY = 1.2
_ROOM = np.array([5.3, 4.1, 2.7])
# The floor's admittance, as a fraction of that of the air.
_FLOOR_ADMITTANCE = 0.05
# The elements of a Chebyshev low-pass prototype of order 7, its corner in rad/s, and the loss of each element.
_PROTOTYPE = (1.18, 1.42, 2.10, 1.57, 2.10, 1.42, 1.18)
_CORNER = 2e9 * np.pi
_ELEMENT_LOSS = 1e-4


def room(size: int) -> StateSpace:
    """The wave equation in a room with rigid walls and an absorbing floor, by finite volumes."""
    cells = np.maximum(2, np.round(_ROOM * (size / 2 / _ROOM.prod()) ** (1 / 3))).astype(int)
    widths = _ROOM / cells
    count = int(cells.prod())
    K = sparse.csc_array((1, 1))
    for number, width in zip(cells, widths):
        slopes = sparse.diags_array([-1.0, 1], offsets=[0, 1], shape=(number - 1, number)) / width
        K = sparse.kronsum(K, slopes.T @ slopes)
    floor = np.arange(count) < cells[0] * cells[1]
    damping = sparse.diags_array(_FLOOR_ADMITTANCE * floor / (_SOUND_SPEED * widths[2]))
    B, ears = np.zeros((count, 1)), np.zeros((2, count))
    B[0] = _AIR_DENSITY / widths.prod()
    ears[0, count - 1] = ears[1, count // 2 + cells[0] // 3] = 1
    M = sparse.eye_array(count) / _SOUND_SPEED**2
    model = Structure(Mechanical(M.tocsc(), damping.tocsc(), K.tocsc(), B, 0 * ears, ears, np.zeros((2, 1))))
    names = {"input_names": ("loudspeaker [m3/s]",), "output_names": ("corner [Pa]", "seat [Pa]")}
    return with_labels(model, **names)


def power_grid(size: int) -> StateSpace:
    """Swing equations on a meshed network. Every fourth bus has a generator, and the others are algebraic.

    The states are all the angles, and then the generators' speeds. Nothing fixes the common angle: it is an integrator.
    """
    random = np.random.default_rng(0)
    buses = max(5, round(size * 4 / 5))
    # The lines form a ring, with half as many shortcuts across up to 40 buses.
    starts = np.append(np.arange(buses), random.integers(buses, size=buses // 2))
    ends = (starts + np.append(np.ones(buses, int), random.integers(2, min(buses, 40), size=buses // 2))) % buses
    unit = sparse.eye_array(buses, format="csr")
    generators = np.arange(0, buses, 4)
    lines = unit[starts] - unit[ends]
    network = lines.T @ sparse.diags_array(random.uniform(5, 20, len(starts))) @ lines
    inertias = random.uniform(4, 12, len(generators)) / (100 * np.pi)  # 2H/ω at 50 Hz
    picked = unit[generators]
    is_generator = sparse.diags_array(1.0 * (np.arange(buses) % 4 == 0))
    damping = sparse.diags_array(inertias * random.uniform(0.5, 2, len(generators)))
    A = sparse.block_array([[(is_generator - unit) @ network, picked.T], [-picked @ network, -damping]], format="csc")
    E = sparse.block_diag([is_generator, sparse.diags_array(inertias)], format="csc")
    B, C = np.zeros((A.shape[0], 1)), np.zeros((2, A.shape[0]))
    B[buses] = 1
    C[0, buses] = C[1, buses + len(generators) // 2] = 1 / (2 * np.pi)
    return StateSpace(A, B, C, E=E, input_names=["power [pu]"], output_names=["near [Hz]", "far [Hz]"])


def measured_filter(size: int) -> MeasuredResponse:
    """The S-parameters of a lossy low-pass ladder of order 7, with noise of rms 2·10⁻³, from 10 MHz to 3 GHz."""
    frequencies = 2 * np.pi * np.linspace(1e7, 3e9, size)
    chain = np.broadcast_to(np.eye(2, dtype=complex), (size, 2, 2))
    for k, value in enumerate(_PROTOTYPE):  # the chain matrices of a series inductor and a shunt capacitor, in turn
        section = np.tile(np.eye(2, dtype=complex), (size, 1, 1))
        section[:, k % 2, 1 - k % 2] = value * (1j * frequencies / _CORNER + _ELEMENT_LOSS)
        chain = chain @ section
    a, b, c, d = chain.reshape(size, 4).T
    values = np.stack([a + b - c - d, 2 + 0 * a, 2 + 0 * a, d + b - c - a], 1) / (a + b + c + d)[:, None]
    noise = np.random.default_rng(0).standard_normal((size, 4, 2)) @ [1, 1j] * 2e-3 / np.sqrt(2)
    names = ["in", "out"]
    return MeasuredResponse(
        frequencies, (values + noise).reshape(size, 2, 2), kind="scattering", input_names=names, output_names=names
    )
