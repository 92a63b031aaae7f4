"""What a model's inputs and outputs mean in a circuit."""

from dataclasses import dataclass, field, replace

from mor_cli.runtime.errors import InputError

IMPEDANCE, ADMITTANCE, SCATTERING = PORT_KINDS = ("impedance", "admittance", "scattering")
# Inputs and outputs that are separate voltages, and exchange no power.
SIGNAL = "signal"
GROUND = "0"
USUAL_REFERENCE = 50.0
# In ohms: a supply, a signal line, and a sensor's input.
USUAL_LOADS = (1.0, 50.0, 10_000.0)


@dataclass(frozen=True)
class Ports:
    """An impedance port takes a current and gives a voltage, and an admittance port the reverse.

    A scattering port takes the incident power wave and gives the reflected one, at its reference resistance in ohms.
    """

    kinds: tuple[str, ...]
    references: tuple[float, ...] = ()
    # From a netlist: the subcircuit's name and pins, and the two pins (or ground) of each port.
    name: str = ""
    pins: tuple[str, ...] = ()
    terminals: tuple[tuple[str, str], ...] = ()
    # Whether it is made of elements that cannot supply energy.
    is_passive: bool = False
    # The terminals that are no pins, and the subcircuit's own parameters with the values that they were given.
    global_nodes: tuple[str, ...] = ()
    parameters: tuple[tuple[str, float], ...] = ()
    # The rest only steer how a subcircuit is written, so ports that differ in them are still the same ports.
    # The parameters on which the model does not depend, and the parameters of its library on which it does.
    idle_parameters: tuple[str, ...] = field(default=(), compare=False)
    global_parameters: tuple[tuple[str, float], ...] = field(default=(), compare=False)
    # The simulators that its netlist may have been written for, by the words of --read-as.
    simulators: tuple[str, ...] = field(default=(), compare=False)
    # The number of elements in its netlist, or 0 if it has none.
    elements: int = field(default=0, compare=False)

    @classmethod
    def alike(cls, kind: str, shape: tuple[int, ...], references: tuple[float, ...] = ()) -> "Ports":
        """Ports that are all of one kind, for a model whose `shape` is its numbers of outputs and inputs."""
        if kind not in PORT_KINDS:
            raise InputError(f"--port-kind {kind} is not known; choose from {', '.join(PORT_KINDS)}")
        if shape[0] != shape[1]:
            raise InputError(
                f"each {kind} port has an input and an output, but the model has {shape[1]} and {shape[0]}; drop "
                "--port-kind, or choose as many of each with --inputs and --outputs"
            )
        usual = (USUAL_REFERENCE,) * shape[0] if kind == SCATTERING else ()
        return cls((kind,) * shape[0], references or usual)

    @property
    def kind(self) -> str:
        return self.kinds[0] if len(set(self.kinds)) == 1 else "hybrid"

    def set_to(self, values: dict[str, float]) -> "Ports":
        """These ports, with new values for those of the subcircuit's parameters that `values` names."""
        own, shared = (
            tuple((name, values.get(name, value)) for name, value in group)
            for group in (self.parameters, self.global_parameters)
        )
        return replace(self, parameters=own, global_parameters=shared)

    def chosen(self, inputs: list[int], outputs: list[int]) -> "Ports | None":
        """The ports that remain with these inputs and outputs, or None unless each keeps both its input and its output.

        The other ports are left open, shorted or matched, as their kind says.
        """
        if inputs != outputs:
            return None
        terminals = tuple(self.terminals[k] for k in inputs if self.terminals)
        pins = tuple(pin for pin in self.pins if any(pin in pair for pair in terminals))
        references = tuple(self.references[k] for k in inputs if self.references)
        kinds = tuple(self.kinds[k] for k in inputs)
        return replace(self, kinds=kinds, references=references, pins=pins, terminals=terminals)


def is_scattering(ports: Ports | None) -> bool:
    return ports is not None and ports.kind == SCATTERING
