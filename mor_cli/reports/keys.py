"""Building the report: a dictionary of plain values that `schema.json` describes. It decides nothing."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from mor_cli.balancing.values import Truncation
from mor_cli.judge.bounds import bound_basis
from mor_cli.judge.claims import Basis, Certificate, Claim, relative_error, worst_loop
from mor_cli.judge.family import FamilyJudge
from mor_cli.judge.loops import Design
from mor_cli.judge.objectives import Objective
from mor_cli.judge.stability import stability
from mor_cli.kinds.base import Prepared
from mor_cli.methods.algorithm import Mode
from mor_cli.models.base import Model
from mor_cli.pipeline.check import Judgement, Verdict
from mor_cli.pipeline.outcome import Outcome
from mor_cli.reports.families import family_keys
from mor_cli.runtime.journal import Journal
from mor_cli.transfers.base import Transfer
from mor_cli.transfers.family import Members
from mor_cli.version import VERSION

SCHEMA_VERSION = 1

Report = dict[str, Any]

# The keys of `mor info`, which are null where they were not computed.
_PROPERTIES = (
    *("regular", "stable", "unstable_order", "hidden_order", "index", "proper", "minimal_order"),
    *("hinf_norm", "h2_norm", "solver", "passive"),
)


@dataclass(frozen=True)
class PlotSource:
    """What the plots need beyond a report: the prepared model, and the Transfer of each reduced one by label."""

    prepared: Prepared
    reduced: dict[str, Transfer]
    objective: Objective | None = None

    @property
    def design(self) -> Design | None:
        return self.objective.design if self.objective else None


def to_json(report: Report) -> str:
    return json.dumps(report, indent=2, allow_nan=False) + "\n"


def reduction_report(prepared: Prepared, outcome: Outcome, options: Report) -> Report:
    keys = _value_keys(prepared) | _outcome_keys(outcome) | {"unstable_order": outcome.transfer.kept_order}
    if (values := outcome.plan.characteristic_values) is not None:
        keys["characteristic_values"] = values
    return _finished("reduce", prepared, keys, options)


def hsv_report(prepared: Prepared, bounds: list[tuple[Truncation, float]]) -> Report:
    rows = [
        {
            "reduced_order": prepared.total_order(cut),
            "error_bound": bound,
            "error_lower_bound": prepared.values.largest_dropped(cut),
        }
        for cut, bound in bounds
    ]
    keys = _claimed({"stable": stability(prepared.transfer)})
    keys["claims"] |= dict.fromkeys(("error_bound", "error_lower_bound"), bound_basis(prepared.transfer).value)
    return _finished("hsv", prepared, _value_keys(prepared) | keys | {"bounds": rows}, {})


def comparison_report(prepared: Prepared, outcomes: list[Outcome], options: Report) -> Report:
    rows = list(map(_outcome_keys, outcomes))
    weakest = min(row["bound_kind"] == "guaranteed" for row in rows)
    return _finished("compare", prepared, _value_keys(prepared) | _bound_kind(weakest) | {"results": rows}, options)


def info_report(prepared: Prepared) -> Report:
    keys = prepared.properties() | {"solver": prepared.solver}
    with prepared.journal.stage("norm", "measuring the model's norms, and testing its stability and passivity"):
        keys |= _claimed(prepared.judge.describe())
    if not (keys["stable"] or keys.get("unstable_order")):  # the model may have such poles where the surrogate has none
        keys["unstable_order"] = keys["hidden_order"] = None
    return bare_info_report(prepared.transfer.model, prepared.journal, keys | prepared.own_keys())


def bare_info_report(model: Model, journal: Journal, keys: Report) -> Report:
    unknown = {"claims": dict.fromkeys(("stable", "passive"), Basis.UNKNOWN.value)}
    keys = keys | {"left_out": model.source.left_out if model.source else ()}
    return _assembled("info", model, journal, dict.fromkeys(_PROPERTIES) | unknown | keys, {})


def check_report(prepared: Prepared, judgement: Judgement, options: Report) -> Report:
    reduced = judgement.reduced.model
    keys = {
        **verdict_keys(judgement.verdicts),
        "solver": prepared.solver,
        "reduced_order": reduced.order,
        "unstable_order": prepared.transfer.kept_order,
        **_certificate_keys(judgement.certificate, judgement.objective, {}),
        "reduced_model": _model_keys(reduced),
    }
    keys = _with_family(keys, prepared, judgement.reduced, judgement.certificate)
    report = _finished("check", prepared, keys, options)
    report["provenance"]["reduced_sha256"] = reduced.source.sha256 if reduced.source else None
    return report


def verdict_keys(verdicts: list[Verdict]) -> Report:
    return {"passed": all(verdict.passed for verdict in verdicts), "checks": list(map(asdict, verdicts))}


def simulation_report(
    command: str, model: Model, reduced: Model | None, journal: Journal, keys: Report, options: Report
) -> Report:
    keys = keys | {"solver": "sparse" if keys["signal"]["method"] == "implicit" else "dense"}
    if reduced is None:
        return _assembled(command, model, journal, keys, options)
    keys |= {"reduced_order": reduced.order, "reduced_model": _model_keys(reduced)}
    report = _assembled(command, model, journal, keys, options)
    report["provenance"]["reduced_sha256"] = reduced.source.sha256 if reduced.source else None
    return report


def joined_checks(in_frequency: Report, in_time: Report) -> Report:
    options = in_time["provenance"]["options"] | in_frequency["provenance"]["options"]
    return in_frequency | {
        "provenance": in_frequency["provenance"] | {"options": options},
        "signal": in_time["signal"],
        "passed": in_frequency["passed"] and in_time["passed"],
        "checks": in_frequency["checks"] + in_time["checks"],
        "claims": in_frequency["claims"] | in_time["claims"],
    }


def _outcome_keys(outcome: Outcome) -> Report:
    plan, candidate, certificate = outcome.plan, outcome.candidate, outcome.certificate
    errors, lower_bound, full = certificate.errors, certificate.lower_bound, plan.prepared.transfer
    basis = bound_basis(full) if certificate.bound.basis is Basis.UNKNOWN else certificate.bound.basis
    keys: Report = {
        "method": plan.method.name,
        "reduced_order": candidate.model.order,
        **_certificate_keys(
            certificate, plan.objective, {"error_bound": certificate.bound, "error_lower_bound": lower_bound}
        ),
        **_bound_kind(basis is Basis.THEOREM),
        "theorem_bound": None if candidate.theorem.correction else candidate.theorem.bound,
        "over_lower_bound": errors.hinf.value / lower_bound.value if errors and lower_bound.value else None,
        "variant": candidate.variant,
    }
    if plan.objective and certificate.objective_error.basis is not Basis.UNKNOWN:
        keys["objective"]["plain_bt_error"] = plan.prepared.plain_bt_error(plan.objective, candidate.model.order)
    if candidate.modes is not None:
        keys["modes"] = _mode_keys(candidate.modes, candidate.model)
        keys["counted_modes"] = full.surrogate and full.surrogate.counted_modes
    return _with_family(keys, plan.prepared, outcome.transfer, certificate)


def _with_family(keys: Report, prepared: Prepared, reduced: Transfer, certificate: Certificate) -> Report:
    if not (isinstance(prepared.judge, FamilyJudge) and isinstance(reduced, Members)):
        return keys
    claims = keys["claims"] | {"family.error": certificate.objective_error.basis.value}
    return keys | {"family": family_keys(prepared.judge, reduced, certificate), "claims": claims}


def _claimed(claims: dict[str, Claim[Any]]) -> Report:
    """Each value under its name, and all their bases under `claims`."""
    bases = {name: claim.basis.value for name, claim in claims.items()}
    return {name: claim.value for name, claim in claims.items()} | {"claims": bases}


def _certificate_keys(certificate: Certificate, objective: Objective | None, bounds: dict[str, Claim[Any]]) -> Report:
    keys = _claimed(bounds | {"stable": certificate.stable, "passive": certificate.passive})
    keys["errors"], keys["claims"]["errors.hinf"] = None, Basis.UNKNOWN.value

    def add_group(group: str, claims: dict[str, Claim[Any]], others: Report) -> None:
        keys[group] = {name: claim.value for name, claim in claims.items()} | others
        keys["claims"] |= {f"{group}.{name}": claim.basis.value for name, claim in claims.items()}

    if errors := certificate.errors:
        hinf = errors.hinf
        relative = Claim(relative_error(hinf.value, certificate.gain), hinf.basis)
        frequency = Claim(hinf.frequency, Basis.UNKNOWN if math.isnan(hinf.frequency) else hinf.basis)
        claims = {"hinf": hinf, "relative": relative, "peak_frequency": frequency}
        claims |= {name: getattr(errors, name) for name in ("rms", "dc_gain", "h2", "step_ise", "hankel")}
        others = {
            "hinf_kind": _error_kind(hinf),
            "direct_solves": errors.direct_solves,
            "excluded_bands": hinf.domain.excluded,
            "rounding_bands": hinf.domain.rounding,
            "confirmed": [name for name, claim in claims.items() if claim.is_confirmed],
        }
        others |= {} if math.isnan(hinf.time) else {"peak_time": hinf.time}
        add_group("errors", claims, others | {"by_output": None, "dc_relative": None})
    if errors and (use := certificate.use):
        keys["errors"] |= {"by_output": [claim.value for claim in use.by_output], "dc_relative": use.dc_share.value}
        bases = {"by_output": _basis_of_worst(use.by_output), "dc_relative": use.dc_share.basis}
        if use.loaded:
            keys["errors"]["loaded"] = [{"ohms": ohms, "error": claim.value} for ohms, claim in use.loaded.items()]
            bases["loaded"] = _basis_of_worst(use.loaded.values())
        keys["claims"] |= {f"errors.{name}": basis.value for name, basis in bases.items()}
    if certificate.loops:
        keys["loops"] = [loop._asdict() for loop in certificate.loops]
        keys["worst_plant"] = worst_loop(certificate.loops).plant
    if objective:
        error = certificate.objective_error
        others = {
            "kind": objective.kind,
            "error_kind": None if error.basis is Basis.UNKNOWN else _error_kind(error),
            "peak_frequency": error.frequency,
            "confirmed": error.is_confirmed,
            "plain_bt_error": None,
        }
        others |= {} if math.isnan(error.time) else {"peak_time": error.time}
        rms = {"rms": (errors.in_band or errors).rms} if errors and error.domain.is_data else {}
        add_group("objective", {"error": error, "bound": certificate.objective_bound, **rms}, others)
    return keys


def _basis_of_worst(claims: Iterable[Claim[float]]) -> Basis:
    known = [claim for claim in claims if not math.isnan(claim.value)]
    return max(known, key=lambda claim: claim.value).basis if known else Basis.UNKNOWN


def _error_kind(error: Claim[float]) -> str:
    return "exact" if error.is_exact else "sampled"


def _bound_kind(is_theorem: bool) -> Report:
    return {"bound_kind": "guaranteed" if is_theorem else "estimate"}


def _mode_keys(modes: list[Mode], model: Model) -> list[Report]:
    """One entry for each conjugate pair, slowest first."""
    rows = []
    for pole, share, shift in modes:
        if pole.imag >= 0 or not model.is_real:
            pole = complex(np.log(pole or 1e-300 + 0j)) / abs(model.dt) if model.dt else pole
            ratio = -pole.real / abs(pole) if pole else None
            rows.append({"frequency": abs(pole), "damping_ratio": ratio, "share": share, "frequency_shift": shift})
    return sorted(rows, key=lambda row: row["frequency"] or 0.0)


def _value_keys(prepared: Prepared) -> Report:
    full = prepared.transfer
    return {
        "solver": prepared.solver,
        **_bound_kind(bound_basis(full) is Basis.THEOREM),
        "rounding_floor": prepared.values.floor,
        "unstable_order": full.kept_order,
        "algebraic_order": prepared.by_step(full.algebraic_orders),
        "hidden_order": full.hidden_order,
        "minimal_order": prepared.minimal_order,
        "hsv": prepared.by_step(prepared.values.by_step),
        **prepared.value_keys(),
    }


def _finished(command: str, prepared: Prepared, keys: Report, options: Report) -> Report:
    full = prepared.transfer
    if full.surrogate:
        run = full.surrogate.convergence
        keys["low_rank"] = {name: getattr(run, name) for name in ("method", "residuals", "steps", "factorizations")}
        keys["low_rank"]["resolution"] = full.discrepancy
    options = options | prepared.settings.recorded()
    return _assembled(command, full.model, prepared.journal, keys | prepared.own_keys(), options)


def _assembled(command: str, model: Model, journal: Journal, keys: Report, options: Report) -> Report:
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
            "notes": journal.notes,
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
    return {
        **{name: getattr(model.source, name, None) or None for name in ("path", "format", "variable")},
        "inputs": model.inputs,
        "outputs": model.outputs,
        "sample_time": model.dt,
        "period": model.period,
        "descriptor": model.is_descriptor,
        "complex": not model.is_real,
        "time_unit": model.time_unit or "seconds",
        "port_kind": model.ports and model.ports.kind,
        "reference_impedances": model.ports.references if model.ports else (),
        "operating_point": model.operating_point and model.operating_point._asdict(),
        **model.storage(),
    }


def plain_values(value: Any) -> Any:
    """Only what strict JSON can hold: infinities and NaN become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain_values(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain_values(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
