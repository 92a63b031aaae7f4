"""Building the report: a dictionary of plain values that `schema.json` describes."""

import json
import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.balancing.values import Truncation
from mor_cli.goals.objectives import Objective, Score
from mor_cli.linalg.arrays import best_storage, nonzeros
from mor_cli.methods.algorithm import Mode
from mor_cli.models.mechanical import Structure
from mor_cli.models.systems import MeasuredResponse, Model, PeriodicSystem
from mor_cli.pipeline.check import Judgement, relative_error
from mor_cli.pipeline.info import Properties
from mor_cli.pipeline.outcome import Outcome
from mor_cli.pipeline.prepared.base import Prepared, SplitModel
from mor_cli.pipeline.prepared.measured import PreparedMeasured
from mor_cli.runtime.journal import Journal
from mor_cli.transfers.parts import Parts
from mor_cli.transfers.periodic import PeriodicParts
from mor_cli.verification.measures import Errors
from mor_cli.version import VERSION

SCHEMA_VERSION = 1

Report = dict[str, Any]


@dataclass(frozen=True)
class PlotSource:
    """What the plots need beyond a report: the split model, and the parts of each reduced one by label."""

    prepared: Prepared
    reduced: dict[str, SplitModel]
    objective: Objective | None = None


def to_json(report: Report) -> str:
    return json.dumps(report, indent=2, allow_nan=False) + "\n"


def reduction_report(prepared: Prepared, outcome: Outcome, options: Report) -> Report:
    keys = outcome_keys(prepared, outcome) | value_keys(prepared)
    if isinstance(parts := outcome.candidate.parts, Parts):
        keys["unstable_order"] = parts.kept_order
    if (values := outcome.plan.characteristic_values) is not None:
        keys["characteristic_values"] = values
    return finished("reduce", prepared, keys, options)


def hsv_report(prepared: Prepared, bounds: list[tuple[Truncation, float]]) -> Report:
    rows = [bound_keys(prepared, cut, bound) for cut, bound in bounds]
    return finished("hsv", prepared, value_keys(prepared) | {"stable": prepared.parts.is_stable, "bounds": rows}, {})


def comparison_report(prepared: Prepared, outcomes: list[Outcome], options: Report) -> Report:
    rows = [outcome_keys(prepared, outcome) for outcome in outcomes]
    return finished("compare", prepared, value_keys(prepared) | {"results": rows}, options)


def info_report(model: Model, properties: Properties, journal: Journal) -> Report:
    return assembled("info", model, journal, asdict(properties), {})


def check_report(prepared: Prepared, judgement: Judgement, options: Report) -> Report:
    reduced = judgement.reduced.model
    keys = {
        "passed": all(verdict.passed for verdict in judgement.verdicts),
        "checks": [asdict(verdict) for verdict in judgement.verdicts],
        "solver": prepared.solver,
        "reduced_order": reduced.order,
        "unstable_order": prepared.kept_order,
        "errors": _error_keys(judgement.errors, judgement.gain),
        "stable": judgement.reduced.is_stable,
        "passive": judgement.passive,
        "reduced_model": _model_keys(reduced),
    }
    if judgement.objective:
        keys["objective"] = _objective_keys(judgement.objective, judgement.score, math.inf, None)
    report = finished("check", prepared, keys, options)
    report["provenance"]["reduced_sha256"] = reduced.source.sha256 if reduced.source else None
    return report


def outcome_keys(prepared: Prepared, outcome: Outcome) -> Report:
    candidate, plan, errors = outcome.candidate, outcome.plan, outcome.errors
    is_passive = outcome.passive or (outcome.preserved and plan.goal.gain_limit == 1)
    keys: Report = {
        "method": plan.method.name,
        "reduced_order": candidate.model.order,
        "error_bound": outcome.bound,
        "theorem_bound": None if candidate.correction else candidate.theorem_bound,
        "error_lower_bound": outcome.lower_bound,
        "errors": _error_keys(errors, plan.prepared.peak_gain) if errors else None,
        "over_lower_bound": errors.hinf / outcome.lower_bound if errors and outcome.lower_bound else None,
        "stable": outcome.is_stable,
        "passive": True if is_passive else None,
        "variant": candidate.variant,
    }
    if plan.objective and isinstance(order := candidate.model.order, int):
        plain = plan.prepared.plain_bt_error(plan.objective, order) if outcome.score else None
        keys["objective"] = _objective_keys(plan.objective, outcome.score, outcome.objective_bound, plain)
    if candidate.modes is not None:
        keys["modes"] = _mode_keys(candidate.modes, candidate.model)
        keys["counted_modes"] = getattr(plan.prepared.parts.surrogate, "counted_modes", None)
    return keys


def _objective_keys(objective: Objective, score: Score | None, bound: float, plain: float | None) -> Report:
    return {
        "kind": objective.kind,
        "error": score and score.error,
        "error_kind": score and ("exact" if score.exact else "sampled"),
        "peak_frequency": score and score.frequency,
        "confirmed": bool(score and score.is_confirmed),
        "bound": bound,
        "plain_bt_error": plain,
    } | ({"rms": score.rms} if score and score.rms is not None else {})


def _mode_keys(modes: list[Mode], model: Model) -> list[Report]:
    """One entry for each conjugate pair, slowest first."""
    rows = []
    for pole, share, shift in modes:
        if pole.imag >= 0 or not model.is_real:
            pole = complex(np.log(pole or 1e-300 + 0j)) / abs(model.dt) if model.dt else pole
            ratio = -pole.real / abs(pole) if pole else None
            rows.append({"frequency": abs(pole), "damping_ratio": ratio, "share": share, "frequency_shift": shift})
    return sorted(rows, key=lambda row: row["frequency"] or 0.0)


def bound_keys(prepared: Prepared, cut: Truncation, bound: float) -> Report:
    return {
        "reduced_order": prepared.total_order(cut),
        "error_bound": bound,
        "error_lower_bound": prepared.values.largest_dropped(cut),
    }


def value_keys(prepared: Prepared) -> Report:
    parts = prepared.parts
    keys = {
        "solver": prepared.solver,
        "bound_kind": "estimate" if parts.surrogate or isinstance(prepared, PreparedMeasured) else "guaranteed",
        "rounding_floor": prepared.values.floor,
        "unstable_order": prepared.kept_order,
        "algebraic_order": _by_step(prepared, prepared.algebraic_orders),
        "hidden_order": prepared.hidden_order,
        "minimal_order": prepared.minimal_order,
        "hsv": _by_step(prepared, prepared.values.by_step),
    }
    if prepared.noncausal_values is not None:
        keys["noncausal_hsv"] = _by_step(prepared, prepared.noncausal_values)
    if isinstance(parts, PeriodicParts):
        with prepared.journal.stage("residuals", "computing the Gramians' residuals"):
            keys["gramians"] = {name: figures._asdict() for name, figures in parts.gramian_figures().items()}
    return keys


def data_keys(prepared: Prepared) -> Report:
    if not isinstance(prepared, PreparedMeasured):
        return {}
    finding = prepared.data_passivity
    return {"data": {"noise": prepared.noise, "passive": finding.holds, "reason": f"the data {finding.text}"}}


def finished(command: str, prepared: Prepared, keys: Report, options: Report) -> Report:
    if surrogate := prepared.parts.surrogate:
        run = surrogate.convergence
        keys["low_rank"] = {name: getattr(run, name) for name in ("method", "residuals", "steps", "factorizations")}
        keys["low_rank"]["resolution"] = prepared.parts.discrepancy

    return assembled(
        command,
        prepared.parts.model,
        prepared.journal,
        keys | data_keys(prepared),
        options | prepared.settings.recorded(),
    )


def assembled(command: str, model: Model, journal: Journal, keys: Report, options: Report) -> Report:
    source = model.source
    reading = dict(source.options) if source else {}
    return plain_values(
        {
            "schema_version": SCHEMA_VERSION,
            "command": command,
            "model": _model_keys(model),
            "input_names": model.input_names,
            "output_names": model.output_names,
            "full_order": model.order,
            **keys,
            "warnings": journal.warnings,
            "timings": journal.timings,
            "provenance": {
                "version": VERSION,
                "options": options | reading,
                "input_sha256": source.sha256 if source else None,
            },
        }
    )


def _model_keys(model: Model) -> Report:
    samples: Report = {}
    if isinstance(model, Structure):
        is_sparse = sparse.issparse(best_storage(model.mechanical.K))
        entries = model.mechanical.size + nonzeros(model.mechanical.K) + nonzeros(model.mechanical.damping)
    elif isinstance(model, MeasuredResponse):
        is_sparse, entries = False, 0
        samples = {"samples": len(model.frequencies), "frequency_range": model.frequencies[[0, -1]]}
    else:
        steps = model.A if isinstance(model, PeriodicSystem) else [model.A]
        is_sparse, entries = all(map(sparse.issparse, steps)), sum(map(nonzeros, steps))
    return {
        **{name: getattr(model.source, name, None) or None for name in ("path", "format", "variable")},
        "inputs": model.inputs,
        "outputs": model.outputs,
        "sample_time": model.dt,
        "period": model.period if isinstance(model, PeriodicSystem) else None,
        "descriptor": model.is_descriptor,
        "complex": not model.is_real,
        "sparse": is_sparse,
        "time_unit": model.time_unit or "seconds",
        "nonzeros": entries,
        "port_kind": model.ports and model.ports.kind,
        "reference_impedances": model.ports.references if model.ports else (),
        **samples,
    }


def _error_keys(errors: Errors, gain: float) -> Report:
    return {
        "hinf": errors.hinf,
        "hinf_kind": "exact" if errors.exact else "sampled",
        "peak_frequency": errors.peak_frequency,
        "relative": relative_error(errors.hinf, gain),
        **{name: getattr(errors, name) for name in ("h2", "dc_gain", "step_ise", "hankel", "rms", "direct_solves")},
        "excluded_bands": errors.excluded_bands,
        "rounding_bands": errors.rounding_bands,
        "confirmed": errors.confirmed,
    }


def _by_step(prepared: Prepared, steps: list[Any]) -> Any:
    return steps if isinstance(prepared.parts.model, PeriodicSystem) else steps[0]


def plain_values(value: Any) -> Any:
    """Only what strict JSON can hold: infinities and NaN become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain_values(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain_values(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
