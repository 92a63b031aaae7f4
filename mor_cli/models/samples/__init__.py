"""Generators of the sample models. They are built from physics and a seed, not from measured data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mor_cli.models.base import Model
from mor_cli.models.samples.diffusion import convection_diffusion, sampled_rod
from mor_cli.models.samples.fields import measured_filter, power_grid, room
from mor_cli.models.samples.layout import inverter_chains
from mor_cli.models.samples.loops import controller, ladder, plant
from mor_cli.models.samples.package import cooled_package
from mor_cli.models.samples.periodic import circuit, mixer, scrambled_periodic
from mor_cli.models.samples.solid import bar
from mor_cli.models.samples.structures import building, mechanism
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.resources import require_memory


@dataclass(frozen=True)
class Sample:
    """A generator, and its usual `size`, which counts in `unit`. A netlist is generated as its text."""

    build: Callable[[int], Model | str]
    size: int
    description: str
    is_sparse: bool = True
    unit: str = "states"
    extension: str = ".mat"


SAMPLES = {
    "building": Sample(building, 48, "shear building: wind on the roof to roof velocity"),
    "pde": Sample(convection_diffusion, 84, "convection-diffusion on the unit square"),
    "mechanism": Sample(mechanism, 120, "lightly damped flexible arm, 2 inputs and 2 outputs"),
    "bar": Sample(bar, 2160, "3-D finite-element steel bar, 2 forces and 2 displacements"),
    "discrete": Sample(sampled_rod, 40, "heated rod, sampled every 0.1 s", is_sparse=False),
    "ladder": Sample(ladder, 60, "passive RLC line: current to voltage at its port"),
    "plant": Sample(plant, 16, "flexible shaft: torque at one end to angle at the other", is_sparse=False),
    "controller": Sample(controller, 16, "LQG controller of that plant", is_sparse=False),
    "periodic": Sample(scrambled_periodic, 10, "descriptor model with period 3 and index 2", is_sparse=False),
    "circuit": Sample(circuit, 40, "pumped diode line, linearized over a period of 10 steps"),
    "mixer": Sample(mixer, 40, "the same line in continuous time, as 32 samples of its Jacobians"),
    "room": Sample(room, 8000, "sound in a room: a loudspeaker to two pressures"),
    "grid": Sample(power_grid, 5000, "power grid with an integrator: a step of power to two frequencies"),
    "package": Sample(cooled_package, 2000, "power package with three film coefficients as parameters"),
    "filter": Sample(measured_filter, 300, "noisy S-parameters of a low-pass filter", unit="points", extension=".s2p"),
    "layout": Sample(inverter_chains, 2200, "extracted chains of inverters", unit="R & C ", extension=".spice"),
}
_SMALLEST = 6
# Building a sample takes about so many bytes for each state if it is sparse, and for each entry of A if it is full.
_BYTES_A_STATE = 3000
_BYTES_AN_ENTRY = 200


def generate(name: str, size: int | None = None) -> Any:
    """A sample with about `size` states."""
    if name not in SAMPLES:
        raise InputError(f"there is no sample named {name}; choose from {', '.join(SAMPLES)}")
    sample = SAMPLES[name]
    size = sample.size if size is None else size
    if size < _SMALLEST:
        raise InputError(f"--size {size} is too small; the samples need at least {_SMALLEST} states")
    needed = _BYTES_A_STATE * size if sample.is_sparse else _BYTES_AN_ENTRY * size**2
    require_memory(needed, f"a {name} sample of {size} states", "lower --size")
    return sample.build(size)
