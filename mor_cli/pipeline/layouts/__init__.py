"""Questions about a post-layout netlist. Its result is a netlist again, and it has no states to balance.

The support table names this module, and a Session hands such a model to the three functions here.
"""

import filecmp
import math
from collections.abc import Iterator
from dataclasses import asdict
from itertools import count
from pathlib import Path

import numpy as np

from mor_cli import __version__
from mor_cli.formats.layouts import rewritten
from mor_cli.formats.spice.cards import cards_in
from mor_cli.formats.text import decoded
from mor_cli.judge.layouts import Findings, judged
from mor_cli.judge.layouts.conditions import asked_sweeps, further_sweeps
from mor_cli.judge.layouts.matching import Differs
from mor_cli.models.base import Model, with_labels
from mor_cli.models.layout import Layout, Role
from mor_cli.options.commands import Limits, Request
from mor_cli.options.goals import GoalOptions
from mor_cli.pipeline import Check, Reduction, Result
from mor_cli.pipeline.layouts.report import check_report, info_report, reduction_report
from mor_cli.pipeline.verdicts import Verdict
from mor_cli.runtime.errors import InputError, ReductionError
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.phrases import counted, frequency_unit, listed, percent
from mor_cli.tolerances import DEFAULT_ACCURACY

# About the resistance of a small transistor that is on, and the spectrum of an edge of 35 ps.
_USUAL_LOADS, _USUAL_BAND = (1e3,), (0.0, 2 * math.pi * 10e9)


def reduce(layout: Layout, request: Request, journal: Journal) -> Reduction:
    if request.names_method:
        raise InputError("--method does not apply to a post-layout netlist, whose nodes are eliminated; drop it")
    if isinstance(request.order, tuple):
        raise InputError("--order is the most inner nodes that a post-layout netlist may keep; give one number")
    layout, limit = _with_kept_nodes(layout, request), request.accuracy or DEFAULT_ACCURACY
    _require_parasitics(layout)
    _require_terminals(layout)
    reduced, findings = _within(limit, layout, request, journal)
    if isinstance(request.order, int) and reduced.order > request.order:
        raise ReductionError(
            f"to be right to {percent(limit)}, the netlist keeps {counted(reduced.order, 'inner node')}, and --order "
            f"allows {request.order}; drop --order, which leaves {reduced.elements} of {layout.elements} R and C"
        )
    if negative := int((reduced.network.capacitors.values < 0).sum()):
        journal.warn(
            f"the result keeps {counted(negative, 'negative capacitor')} of the source, so it may not be passive"
        )
    report = reduction_report(layout, reduced, findings, limit, request, journal)
    return Reduction(report, None, with_labels(reduced, source=layout.source), None, None)


def _within(limit: float, layout: Layout, request: Request, journal: Journal) -> tuple[Layout, Findings]:
    """The reduced layout as it is read back from its text, once the judge finds it within the limit."""
    from mor_cli.reducers.parasitics.budget import simplifications

    (loads, band), network = _conditions(request), layout.network
    sweeps = asked_sweeps(loads, band) + further_sweeps(network, loads, band)
    stands_alone = np.isin(np.arange(network.nodes), layout.kept)
    hertz = frequency_unit(0, in_hertz=True)
    remark = (
        f"R and C reduced by mor {__version__}: within {percent(limit)} of its input from {hertz.text(band[0])} to "
        f"{hertz.text(band[1])}, with {listed(f'{ohms:g}' for ohms in loads)} ohm at each terminal."
    )
    with journal.stage("reduce", "simplifying the network"):
        networks = simplifications(network, layout.roles >= Role.NAMED, stands_alone, sweeps, limit, journal.progress)
    # The smallest nearly always passes. If not, the steps back double, and end at the source's own network.
    for back in count():
        smaller = networks[max(len(networks) - 2**back, 0)]
        with journal.stage("write", "writing the netlist, and reading it back"):
            reduced = rewritten(layout, smaller, remark) if smaller.elements < layout.elements else layout
        with journal.stage("verify", "measuring the error"):
            try:
                findings = judged(layout, reduced, loads, band, limit, journal)
            except Differs as fault:
                raise ReductionError(f"the written netlist is not the same circuit: {fault}; report this") from None
        if findings.accuracy.value <= limit:
            if reduced is layout:
                journal.note(f"no R or C can go within {percent(limit)}, so the result is the netlist as it was")
            return reduced, findings
        if smaller is network:
            break
    raise ReductionError(f"rounding alone changes {findings.accuracy.of_what} by more than that; loosen --accuracy")


def check(full: Layout, reduced: Model, limits: Limits, journal: Journal) -> Check:
    if not isinstance(reduced, Layout) or (reduced.notation == "SPEF") != (full.notation == "SPEF"):
        raise InputError(f"a post-layout netlist is only compared with another in {full.notation}; give one")
    limits = limits.or_default()
    full = _with_kept_nodes(full, limits)
    _require_terminals(full)
    tightest = min(filter(None, [DEFAULT_ACCURACY, limits.accuracy, limits.max_error, limits.max_loaded_error]))
    try:
        with journal.stage("verify", "measuring the error"):
            _require_same_includes(full, reduced)
            found = judged(full, reduced, *_conditions(limits), tightest, journal)
    except Differs as fault:
        findings, verdicts = None, [Verdict("same-circuit", False, str(fault))]
    else:
        findings, verdicts = found, list(_verdicts(found, reduced, limits))
    report = check_report(full, reduced, findings, list(map(asdict, verdicts)), limits, journal)
    return Check(report, None, report["passed"])


def _require_same_includes(full: Layout, reduced: Layout) -> None:
    """Only the two files themselves are measured."""
    ours, theirs = (
        {Path(name).name: Path(name) for name in each.source.files[1:]} if each.source else {}
        for each in (full, reduced)
    )
    for name in sorted(ours.keys() ^ theirs.keys()):
        # A file of models alone need not be present.
        if any(card.text[0] in "rRcC" for card in cards_in(decoded((ours | theirs)[name].read_bytes()), name)):
            raise Differs(f"only one of the two finds the included {name}, which has R or C; put it beside both")
    for name in sorted(ours.keys() & theirs.keys()):
        if not filecmp.cmp(ours[name], theirs[name], shallow=False):
            raise Differs(f"their included files named {name} differ; give those two to `mor check` instead")


def _verdicts(findings: Findings, reduced: Layout, limits: Limits) -> Iterator[Verdict]:
    yield Verdict("same-circuit", True, "the devices, the pins and the nets are the same")
    if limits.accuracy:
        yield _limited("accuracy", findings.accuracy.value, findings.accuracy.of_what, limits.accuracy)
    for name, limit in (("max-error", limits.max_error), ("max-loaded-error", limits.max_loaded_error)):
        if limit is not None:
            yield _limited(name, findings.peak.value, "the scattering matrix", limit)
    is_positive = reduced.network.is_positive
    for name in sorted(limits.given & {"require_stable", "require_passive"}):
        message = "all R and C are positive" if is_positive else "no verdict: a capacitor is negative"
        yield Verdict(name.replace("_", "-"), is_positive, message)


def _limited(name: str, value: float, of_what: str, limit: float) -> Verdict:
    relation = "within" if value <= limit else "over"
    message = f"the change of {of_what}, {percent(value, 4)}, is {relation} the limit of {percent(limit, 4)}"
    return Verdict(name, value <= limit, message, value, limit)


def info(layout: Layout, journal: Journal) -> Result:
    return Result(info_report(layout, journal), None)


def _conditions(options: GoalOptions) -> tuple[tuple[float, ...], tuple[float, float]]:
    """The loads, and the band in rad/s."""
    band = options.band or _USUAL_BAND
    if math.isinf(band[1]):
        raise InputError("a layout is reduced up to some frequency; give one, as in --band 0:10GHz")
    return options.load or _USUAL_LOADS, band


def _with_kept_nodes(layout: Layout, options: GoalOptions) -> Layout:
    """A name stands for that node in every subcircuit, and SUBCIRCUIT/NAME for the one in that."""
    if not options.keep_nodes:
        return layout
    nodes: dict[str, list[int]] = {layout.key(name): [] for name in options.keep_nodes}
    for node, (name, cell) in enumerate(zip(layout.names, layout.cell_of.tolist())):
        for spelling in (name, f"{layout.cells[cell].name}/{name}"):
            nodes.get(layout.key(spelling), []).append(node)
    if missing := [name for name in options.keep_nodes if not nodes[layout.key(name)]]:
        raise InputError(
            f"--keep-nodes {listed(missing)}: the netlist has no such node; give names as its cards have them"
        )
    return layout.keeping(np.setdiff1d(np.concatenate(list(nodes.values())), [0]))


def _require_parasitics(layout: Layout) -> None:
    if layout.elements:
        return
    if layout.source and len(layout.source.files) > 1:
        raise InputError("the netlist has no R or C of its own; reduce the included file that has them, such as a .pex")
    raise InputError(
        "the netlist has no plain R or C: one with a model or a parameter is a device, and stays. If those models only "
        "name the layers, delete them from the cards"
    )


def _require_terminals(layout: Layout) -> None:
    if not layout.inputs:
        raise InputError("the netlist has no pin and no device; name the nodes that matter with --keep-nodes")
