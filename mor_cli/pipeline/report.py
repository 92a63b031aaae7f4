"""Gathering what a job has found into its report, under the keys that reports/schema.json describes."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from mor_cli import __version__
from mor_cli.formats.files import sha256
from mor_cli.judge.base import Objective, stability
from mor_cli.judge.bounds import bound_basis
from mor_cli.judge.claims import Basis, Certificate, Claim, place_text, relative_error, worst_loop
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Model
from mor_cli.options import Options
from mor_cli.pipeline.delivery import files_named_by
from mor_cli.pipeline.outcome import Outcome
from mor_cli.reducers.contract import Prepared
from mor_cli.reducers.lti.algorithm import Mode
from mor_cli.reducers.orders import Order
from mor_cli.reports import SCHEMA_VERSION, Report, plain_values
from mor_cli.response.parts import Parts
from mor_cli.response.transfer import Transfer
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.phrases import FrequencyUnit

# A pole of a surrogate is a mode of the model if it has this share of the response.
_RESOLVED_SHARE = 0.01
# The keys of `mor info`, which are null where they were not computed.
_PROPERTIES = (
    *("regular", "stable", "unstable_order", "hidden_order", "index", "proper", "minimal_order"),
    *("hinf_norm", "h2_norm", "solver", "passive"),
)


def reduction_report(
    command: str, prepared: Prepared, outcome: Outcome, values: Array | None, options: Options
) -> Report:
    """`values` are those by which the states were ranked, if they are not the model's Hankel singular values."""
    keys = _value_keys(prepared) | _outcome_keys(outcome) | {"unstable_order": outcome.transfer.kept_order}
    if limit := outcome.job.goal.accuracy:
        keys = with_own_keys(keys, accuracy_keys(outcome.certificate, limit, prepared.frequency_unit(outcome.job.goal)))
    if "modes" not in keys:
        keys |= _oscillations(outcome.transfer)
    if values is not None:
        keys["characteristic_values"] = values
    return finished_report(command, prepared, keys, options)


def hsv_report(prepared: Prepared, bounds: list[tuple[Order, float, float]], options: Options) -> Report:
    """Each of the `bounds` is an order, with the upper and the lower bound on the error there."""
    rows = [
        {"reduced_order": order, "error_bound": upper, "error_lower_bound": lower} for order, upper, lower in bounds
    ]
    keys = _claimed({"stable": stability(prepared.transfer)})
    keys["claims"] |= dict.fromkeys(("error_bound", "error_lower_bound"), bound_basis(prepared.transfer).value)
    return finished_report("hsv", prepared, _value_keys(prepared) | keys | {"bounds": rows}, options)


def comparison_report(prepared: Prepared, outcomes: list[Outcome], options: Options) -> Report:
    rows = list(map(_outcome_keys, outcomes))
    kind = _bound_kind([outcome.certificate.bound.basis for outcome in outcomes])
    return finished_report("compare", prepared, _value_keys(prepared) | kind | {"results": rows}, options)


def info_report(prepared: Prepared) -> Report:
    keys = prepared.report_keys("info") | {"solver": prepared.solver}
    with prepared.journal.stage("norm", "measuring the model's norms, and testing its stability and passivity"):
        keys |= _claimed(prepared.judge.describe())
    if not (keys["stable"] or keys.get("unstable_order")):  # the model may have such poles where the surrogate has none
        keys["unstable_order"] = keys["hidden_order"] = None
    return bare_info_report(prepared.transfer.model, prepared.journal, keys | _oscillations(prepared.transfer))


def bare_info_report(model: Model, journal: Journal, keys: Report) -> Report:
    """The report of `mor info`, in which each property that `keys` lack is null."""
    unknown = {"claims": dict.fromkeys(("stable", "passive"), Basis.UNKNOWN.value)}
    keys = keys | {"left_out": model.source.left_out if model.source else ()}
    return assembled("info", model, journal, dict.fromkeys(_PROPERTIES) | unknown | keys, Options())


def simulation_report(
    command: str, model: Model, reduced: Model | None, journal: Journal, keys: Report, options: Options
) -> Report:
    """The report of a simulation, or of a check that has only a signal. `keys` hold what the runs found."""
    keys = keys | {"solver": "dense" if keys["signal"]["method"] == "exact" else "sparse"}
    if reduced is None:
        return assembled(command, model, journal, keys, options)
    keys |= {"reduced_order": reduced.order, "reduced_model": model_keys(reduced)}
    report = assembled(command, model, journal, keys, options)
    report["provenance"]["reduced_sha256"] = reduced.source.sha256 if reduced.source else None
    return report


def _outcome_keys(outcome: Outcome) -> Report:
    """The keys of one reduced model, which are also a row of a comparison."""
    prepared, candidate, certificate = outcome.prepared, outcome.candidate, outcome.certificate
    errors, lower_bound, full = certificate.errors, certificate.lower_bound, prepared.transfer
    keys: Report = {
        "method": prepared.method_name(outcome.job.method),
        "reduced_order": candidate.model.order,
        **certificate_keys(
            certificate, outcome.objective, {"error_bound": certificate.bound, "error_lower_bound": lower_bound}
        ),
        **_bound_kind([certificate.bound.basis]),
        "theorem_bound": None if candidate.theorem.correction else candidate.theorem.bound,
        "over_lower_bound": errors.hinf.value / lower_bound.value if errors and lower_bound.value else None,
        "variant": candidate.variant,
    }
    if outcome.objective and certificate.objective_error.basis is not Basis.UNKNOWN:
        keys["objective"]["plain_bt_error"] = prepared.plain_bt_error(outcome.objective, candidate.model.order)
    if candidate.modes is not None:
        keys["modes"] = _mode_keys(candidate.modes, candidate.model)
        keys["counted_modes"] = full.surrogate and full.surrogate.counted_modes
    return with_own_keys(keys, prepared.result_keys(outcome.transfer, certificate))


def _claimed(claims: dict[str, Claim[Any]]) -> Report:
    """Each value under its name, and all their bases under `claims`."""
    bases = {name: claim.basis.value for name, claim in claims.items()}
    return {name: claim.value for name, claim in claims.items()} | {"claims": bases}


def certificate_keys(certificate: Certificate, objective: Objective | None, bounds: dict[str, Claim[Any]]) -> Report:
    """The judge's claims and these `bounds` as keys, with the basis of each under `claims`."""
    keys = _claimed(bounds | {"stable": certificate.stable, "passive": certificate.passive})
    keys["errors"] = None
    keys["claims"]["errors.hinf"] = Basis.UNKNOWN.value
    if certificate.errors:
        _add_errors(keys, certificate)
        _add_errors_in_use(keys, certificate)
        for name, share in certificate.of_states.items():
            keys["errors"][name] = share.value
            keys["claims"][f"errors.{name}"] = share.basis.value
    if certificate.loops:
        keys["loops"] = [loop._asdict() for loop in certificate.loops]
        keys["worst_plant"] = worst_loop(certificate.loops).plant
        if certificate.errors:
            keys["errors"]["closed_loop"] = certificate.closed_loop.value
            keys["claims"]["errors.closed_loop"] = certificate.closed_loop.basis.value
    if objective:
        _add_objective(keys, certificate, objective)
    return keys


def accuracy_keys(certificate: Certificate, limit: float, unit: FrequencyUnit) -> Report:
    """The key `accuracy`: the worst share, and where that is."""
    share = certificate.accuracy
    where = f"{share.text}{place_text(share, unit)}"
    if not share.text and certificate.errors:
        where = certificate.errors.unbounded_because or where
    return {
        "accuracy": {"found": share.value, "where": where, "limit": limit},
        "claims": {"accuracy": share.basis.value},
    }


def _add_group(keys: Report, group: str, claims: dict[str, Claim[Any]], others: Report) -> None:
    """Put the claims' values and the `others` under the key `group`, and each basis under claims["GROUP.NAME"]."""
    keys[group] = {name: claim.value for name, claim in claims.items()} | others
    keys["claims"] |= {f"{group}.{name}": claim.basis.value for name, claim in claims.items()}


def _add_errors(keys: Report, certificate: Certificate) -> None:
    """Add the peak error, where it lies, and the other norms of the error."""
    errors = certificate.errors
    assert errors is not None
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
    if not math.isnan(hinf.time):
        others["peak_time"] = hinf.time
    _add_group(keys, "errors", claims, others | dict.fromkeys(("by_output", "by_input", "dc_relative")))


def _add_errors_in_use(keys: Report, certificate: Certificate) -> None:
    """Add the error of each output and input, at DC, and under each load, if they were measured."""
    if not (use := certificate.use):
        return
    keys["errors"]["dc_relative"] = use.dc_share.value
    bases = {"dc_relative": use.dc_share.basis}
    for name, claims in (("by_output", use.by_output), ("by_input", use.by_input)):
        keys["errors"][name] = [claim.value for claim in claims]
        bases[name] = _basis_of_worst(claims)
    if use.loaded:
        keys["errors"]["loaded"] = [{"ohms": ohms, "error": claim.value} for ohms, claim in use.loaded.items()]
        bases["loaded"] = _basis_of_worst(use.loaded.values())
    keys["claims"] |= {f"errors.{name}": basis.value for name, basis in bases.items()}


def _add_objective(keys: Report, certificate: Certificate, objective: Objective) -> None:
    """Add the error by the goal's own measure, and its bound."""
    error = certificate.objective_error
    claims: dict[str, Claim[Any]] = {"error": error, "bound": certificate.objective_bound}
    if (errors := certificate.errors) and error.domain.is_data:
        claims["rms"] = (errors.in_band or errors).rms
    others: Report = {
        "kind": objective.kind,
        "error_kind": None if error.basis is Basis.UNKNOWN else _error_kind(error),
        "peak_frequency": error.frequency,
        "confirmed": error.is_confirmed,
        "plain_bt_error": None,
    }
    if not math.isnan(error.time):
        others["peak_time"] = error.time
    _add_group(keys, "objective", claims, others)


def _basis_of_worst(claims: Iterable[Claim[float]]) -> Basis:
    known = [claim for claim in claims if not math.isnan(claim.value)]
    return max(known, key=lambda claim: claim.value).basis if known else Basis.UNKNOWN


def _error_kind(error: Claim[float]) -> str:
    return "exact" if error.is_exact else "sampled"


def _bound_kind(bases: list[Basis]) -> Report:
    """What the bounds with these bases are, at the least. One with an unknown basis is no bound."""
    if not (known := set(bases) - {Basis.UNKNOWN}):
        return {"bound_kind": None}
    return {"bound_kind": "guaranteed" if known == {Basis.THEOREM} else "estimate"}


def _mode_keys(modes: list[Mode], model: Model) -> list[Report]:
    """One entry for each conjugate pair, slowest first."""
    rows = []
    for pole, share, shift in modes:
        if pole.imag >= 0 or not model.is_real:
            if model.dt:  # s = log(z) / T, where a pole at z = 0 counts as a very fast one
                pole = complex(np.log(pole or 1e-300 + 0j)) / abs(model.dt)
            ratio = -pole.real / abs(pole) if pole else None
            rows.append({"frequency": abs(pole), "damping_ratio": ratio, "share": share, "frequency_shift": shift})
    return sorted(rows, key=lambda row: row["frequency"] or 0.0)


def _oscillations(transfer: Transfer) -> Report:
    """The key `modes`, if a split model has complex poles. A surrogate's faint poles need not be the model's."""
    if not isinstance(transfer, Parts) or not np.iscomplex(transfer.poles).any():
        return {}
    modes = [Mode(pole, share) for pole, share in zip(*transfer.peak_shares())]
    least = _RESOLVED_SHARE if transfer.surrogate else 0.0
    rows = _mode_keys([mode for mode in modes if mode.pole.imag and mode.share >= least], transfer.model)
    return {"modes": rows} if rows else {}


def _value_keys(prepared: Prepared) -> Report:
    """The Hankel singular values and the counts of states. Only a periodic model has them by time step."""
    full, values = prepared.transfer, prepared.hankel_values
    by_step: Report = {"algebraic_order": full.algebraic_orders, "hsv": values.by_step if values else [[]]}
    return {
        "solver": prepared.solver,
        **_bound_kind([bound_basis(full)]),
        "rounding_floor": prepared.rounding_floor,
        "unstable_order": full.kept_order,
        "hidden_order": full.hidden_order,
        "minimal_order": prepared.minimal_order,
        **{key: steps if full.model.period else steps[0] for key, steps in by_step.items()},
    }


def with_own_keys(keys: Report, own: Report) -> Report:
    """The keys with those that a kind of model adds. The two sets of `claims` are merged."""
    return keys | own | {"claims": keys["claims"] | own.get("claims", {})}


def finished_report(command: str, prepared: Prepared, keys: Report, options: Options) -> Report:
    """The whole report on a prepared model: these keys, those of its surrogate, and those of its kind."""
    full = prepared.transfer
    if full.surrogate:
        run = full.surrogate.convergence
        keys["low_rank"] = {name: getattr(run, name) for name in ("method", "residuals", "steps", "factorizations")}
        keys["low_rank"]["resolution"] = full.discrepancy
    return assembled(command, full.model, prepared.journal, keys | prepared.report_keys(command), options)


def assembled(command: str, model: Model, journal: Journal, keys: Report, options: Options) -> Report:
    """The command's own keys between those that every report has, as plain values."""
    model = getattr(model, "stands_for", None) or model
    source = model.source
    origin = provenance(options, dict(source.options), source.sha256) if source else provenance(options, {}, None)
    return plain_values(
        {
            "schema_version": SCHEMA_VERSION,
            "command": command,
            "model": model_keys(model),
            "input_names": model.input_names,
            "output_names": model.output_names,
            "full_order": model.order,
            **keys,
            "notes": journal.notes,
            "warnings": journal.warnings,
            "timings": journal.timings,
            "provenance": origin,
        }
    )


def provenance(options: Options, reading: Report, input_sha256: str | None) -> Report:
    """All that decides a result. A batch skips a model whose earlier report has the same."""
    record: Report = {"version": __version__, "options": options.recorded() | reading, "input_sha256": input_sha256}
    checksums = {name: sha256(files) for name, files in files_named_by(options).items() if name != "signal"}
    return record | {"goal_sha256": checksums} if checksums else record


def model_keys(model: Model) -> Report:
    """What a model is and where it was read from, without any analysis."""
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
        **({"delays": model.delays._asdict()} if model.delays else {}),
        **model.storage(),
    }
