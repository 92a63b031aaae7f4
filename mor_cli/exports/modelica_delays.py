"""The delays of a Modelica block. Each is one statement between a connector and an inner variable."""

import re

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Delays

# delay() alone would pass on an input's first value at once.
_CONTINUOUS = "{target} = if time < _start + {delay} then {first} else delay({source}, {delay});"
_DISCRETE = (
    "when sample(0, {period}) then _past_{name} = cat(1, {{{source}}}, pre(_past_{name}[1:{delay}])); end when;\n"
    "  {target} = _past_{name}[{delay} + 1];"
)
_PAST = "discrete Real _past_{name}[{delay} + 1](each start={first}, each fixed=true);"
_INNER = "Real _{name};"
_START = ["parameter Real _start(fixed=false);", "initial equation", "_start = time;"]


def delay_statements(
    names: list[str], delays: Delays, first_values: Array, period: float
) -> tuple[list[str], list[str], list[str]]:
    """For the inputs and then the outputs: the names that the model's equations use, declarations, and equations."""
    inner, declarations, equations = list(names), [], []
    for k, (name, delay, first) in enumerate(zip(names, np.concatenate(delays).tolist(), first_values.tolist())):
        if not delay:
            continue
        inner[k] = f"_{name}"
        source, target = (name, inner[k]) if k < len(delays.inputs) else (inner[k], name)
        words = {"name": name, "source": source, "target": target, "first": repr(first), "period": repr(period)}
        words["delay"] = str(int(delay)) if period else repr(delay)
        declarations += [each.format(**words) for each in ((_INNER, _PAST) if period else (_INNER,))]
        equations.append((_DISCRETE if period else _CONTINUOUS).format(**words))
    declarations += [] if period else _START
    return inner, [f"  {each}" for each in declarations], [f"  {each}" for each in equations]


def without_delays(code: str, names: list[str], inputs: int) -> tuple[str, Delays | None, Array]:
    """The code as it would be with no delays, those delays, and the value that each signal holds until its own is over.

    Only statements that `delay_statements` writes are taken out, so that any other is refused later.
    """
    delays, first_values = np.zeros((2, len(names)))
    period = float(next(iter(re.findall(r"when sample\(0, (\S+)\) then\n", code)), 0))
    for k, name in enumerate(names):
        target = f"_{name}" if k < inputs else name
        pattern = rf"\s{target} = if time < _start \+ (\S+) then (\S+) else"
        if found := re.search(rf"Real _past_{name}\[(\d+) \+ 1\]\(each start=(\S+)," if period else pattern, code):
            delays[k], first_values[k] = map(float, found.groups())
    if not delays.any():
        return code, None, first_values
    sides = Delays(*np.split(delays, [inputs]))
    inner, declarations, equations = delay_statements(names, sides, first_values, period)
    for statement in map(str.strip, declarations + equations):
        code, count = re.subn(r"\s+".join(map(re.escape, statement.split())), "", code, count=1)
        if not count or delays.min() < 0:
            raise ValueError("its delays are not as mor writes them")
    for own, name in zip(inner, names):
        if own != name:  # the connector itself must have no other use
            code = re.sub(rf"(?<=[*\s]){own}\b", name, re.sub(rf"\*{name}\b", "*?", code))
    return code, sides, first_values
