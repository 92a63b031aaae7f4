"""The reports on a post-layout netlist. Keys that only a state-space model can fill are null."""

from collections.abc import Callable

from mor_cli.judge.claims import Basis
from mor_cli.judge.layouts import Findings
from mor_cli.models.layout import Layout
from mor_cli.options import Options
from mor_cli.options.commands import Limits
from mor_cli.options.methods import NODE_ELIMINATION
from mor_cli.pipeline.report import assembled, bare_info_report, model_keys
from mor_cli.reports import Report
from mor_cli.runtime.journal import Journal

_WITHOUT_VALUES = {"hsv": [], "algebraic_order": 0} | dict.fromkeys(
    ("bound_kind", "rounding_floor", "minimal_order", "error_bound", "error_lower_bound")
)


def reduction_report(
    full: Layout, reduced: Layout, findings: Findings, limit: float, options: Options, journal: Journal
) -> Report:
    keys = _result_keys(full, reduced, findings, limit) | _WITHOUT_VALUES | {"method": NODE_ELIMINATION}
    return assembled("reduce", full, journal, keys, options)


def check_report(
    full: Layout, reduced: Layout, findings: Findings | None, verdicts: list[Report], limits: Limits, journal: Journal
) -> Report:
    checks = [{key: value for key, value in each.items() if key != "is_in_doubt"} for each in verdicts]
    keys = _result_keys(full, reduced, findings, limits.accuracy)
    keys |= {"reduced_model": model_keys(reduced), "checks": checks, "passed": all(each["passed"] for each in checks)}
    report = assembled("check", full, journal, keys, limits)
    report["provenance"]["reduced_sha256"] = reduced.source.sha256 if reduced.source else None
    return report


def info_report(layout: Layout, journal: Journal) -> Report:
    return bare_info_report(layout, journal, _passivity_keys(layout))


def _passivity_keys(layout: Layout) -> Report:
    """They are about the R and C, and not about the devices."""
    is_positive = layout.network.is_positive
    basis = Basis.THEOREM if is_positive else Basis.UNKNOWN
    names = ("stable", "passive")
    return dict.fromkeys(names, is_positive or None) | {"claims": dict.fromkeys(names, basis.value)}


def _result_keys(full: Layout, reduced: Layout, findings: Findings | None, limit: float | None) -> Report:
    def counts(count: Callable[[Layout], int]) -> Report:
        return {"before": count(full), "after": count(reduced)}

    keys: Report = _passivity_keys(reduced) | {"solver": "sparse", "unstable_order": 0, "reduced_order": reduced.order}
    keys["elements"] = counts(lambda layout: layout.elements) | {
        "resistors": counts(lambda layout: layout.resistors.size),
        "capacitors": counts(lambda layout: layout.capacitors.size),
        "nodes": counts(lambda layout: layout.order + len(layout.network.terminals)),
    }
    if not findings:
        return keys | {"errors": None}
    peak = findings.peak
    keys["errors"] = dict.fromkeys(("relative", "h2", "dc_gain", "step_ise", "hankel")) | {
        "hinf": peak.value,
        "hinf_kind": "sampled",
        "peak_frequency": peak.frequency,
        "band": findings.band,
        "direct_solves": 0,
        "confirmed": ["hinf", "peak_frequency"],
        "loaded": [{"ohms": each.loading.ohms, "error": each.value} for each in findings.peaks],
    }
    keys["claims"] |= dict.fromkeys(("errors.hinf", "errors.loaded"), Basis.ITERATED.value)
    keys["worst_nets"] = [{"name": name, "error": error} for name, error in findings.worst_nets]
    if limit:
        keys["accuracy"] = {"found": findings.accuracy.value, "where": findings.accuracy.of_what, "limit": limit}
    return keys
