"""What the judge answers: claims, each with a value, a basis and a domain, gathered in a certificate."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from math import inf, isfinite, isinf, isnan, nan
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from mor_cli.response.peaks import Interval, merged
from mor_cli.runtime.phrases import FrequencyUnit

if TYPE_CHECKING:
    from mor_cli.judge.confirm import Solves

Value = TypeVar("Value")


class Basis(StrEnum):
    """What a claim rests on."""

    THEOREM = "theorem"
    # Direct solves or decompositions on the stored matrices.
    SOLVED = "solved"
    # An iteration that was driven by its residuals on the stored matrices.
    ITERATED = "iterated"
    # A transformed copy of the model, or a surrogate, that the stored matrices have not confirmed.
    FORECAST = "forecast"
    UNKNOWN = "unknown"

    @property
    def is_confirmed(self) -> bool:
        """Whether the stored matrices have shown it."""
        return self in (Basis.SOLVED, Basis.ITERATED)


class Domain(NamedTuple):
    """The frequencies of which a claim speaks, in rad/s: the band, without two kinds of range."""

    band: Interval = (0.0, inf)
    # Beside poles on the axis, where the gain has no limit.
    excluded: tuple[Interval, ...] = ()
    # Where the last digits of the stored entries decide the model's own response.
    rounding: tuple[Interval, ...] = ()
    # Whether it speaks only of the frequencies of measured data.
    is_data: bool = False

    @property
    def gaps(self) -> list[Interval]:
        return sorted(self.excluded + self.rounding)

    def without(self, other: "Domain") -> "Domain":
        """This domain, with the other's gaps left out as well."""
        return self._replace(
            excluded=merged(self.excluded + other.excluded), rounding=merged(self.rounding + other.rounding)
        )


@dataclass(frozen=True)
class Claim(Generic[Value]):
    """A figure, which is NaN if it was not computed; or a property, which is None if it was not established."""

    value: Value
    basis: Basis = Basis.UNKNOWN
    domain: Domain = field(default_factory=Domain)
    # In rad/s: where a peak lies, or where a property comes nearest to failing.
    frequency: float = nan
    # Whether no peak can have been missed. Otherwise the true one may be higher.
    is_exact: bool = False
    # How far the stored matrices were found to lie from the forecast.
    disagreement: float = 0.0
    # How much larger the figure may be, because a surrogate stood in for the model where nothing was solved.
    doubt: float = 0.0
    # For a property: the words that complete "the model is …", and the gain or the margin that decides it. For an
    # accuracy: the words that say in which signal or under which load it is worst.
    text: str = ""
    figure: float | None = None
    # For an error in time: where it is largest.
    time: float = nan

    @property
    def is_confirmed(self) -> bool:
        return self.basis.is_confirmed

    def on(self, basis: Basis) -> "Claim[Value]":
        return replace(self, basis=basis)


Figure = Claim[float]
Property = Claim[bool | None]
NOT_COMPUTED: Figure = Claim(nan)
NOT_ESTABLISHED: Property = Claim(None)


@dataclass(frozen=True)
class Errors:
    """The norms of G − G_r. They are infinite where the error is unbounded."""

    hinf: Figure
    dc_gain: Figure = NOT_COMPUTED
    h2: Figure = NOT_COMPUTED
    step_ise: Figure = NOT_COMPUTED
    hankel: Figure = NOT_COMPUTED
    # Over the frequencies and entries of a measured response.
    rms: Figure = NOT_COMPUTED
    direct_solves: int = 0
    # An error this small is the rounding of the values themselves.
    rounding: float = 0.0
    unbounded_because: str | None = None
    warnings: tuple[str, ...] = ()
    # Those within the goal's band.
    in_band: "Errors | None" = None
    # The solves behind the peak, apart from those beside a pole. Other measures start from them.
    solves: "Solves | None" = None

    @classmethod
    def unbounded(cls, reason: str, basis: Basis) -> "Errors":
        return cls(Claim(inf, basis, is_exact=True), unbounded_because=reason)


class Use(NamedTuple):
    """The errors that a user meets, within the goal's band. None has a unit."""

    # Each output's peak error as a share of its own peak gain, and each input's likewise.
    by_output: tuple[Figure, ...]
    by_input: tuple[Figure, ...]
    # The peak change of the scattering matrix, by the ohms of its reference.
    loaded: dict[float, Figure]
    dc_share: Figure = NOT_COMPUTED
    # The loads under which the full model itself is unstable.
    unstable_loads: tuple[float, ...] = ()


class LoopVerdict(NamedTuple):
    """`stable` and `error` are unknown for a plant that the full controller does not stabilize."""

    plant: str
    full_stable: bool
    stable: bool | None = None
    # The peak change of the loop's sensitivity: to first order, and exactly.
    error: float = nan
    closed_loop: float = nan


def worst_loop(loops: Iterable[LoopVerdict]) -> LoopVerdict:
    """Among the loops that the full controller stabilizes: one that is lost, or else the one that changes most."""
    return max((loop for loop in loops if loop.full_stable), key=lambda loop: loop.closed_loop)


class Theorem(NamedTuple):
    """What a method's theory says of its result, before that is measured. A bound is infinite if none is proved."""

    bound: float = inf
    lower_bound: float = 0.0
    objective_bound: float = inf
    # What rounding and a surrogate may add to the peak error, as far as that is known beforehand.
    allowance: float = 0.0
    # The peak gain of a later change, such as that which made the result passive.
    correction: float = 0.0
    # How far the construction saw its own result pass the bound. No bound that includes this is guaranteed.
    overrun: float = 0.0

    @property
    def total(self) -> float:
        return self.bound + self.allowance + self.correction + self.overrun


@dataclass(frozen=True)
class Certificate:
    """Every claim about a reduced model. `errors` is None if they were not measured."""

    errors: Errors | None = None
    use: Use | None = None
    # The peak gain of the full model's stable proper part, to which a relative error refers.
    gain: float = nan
    bound: Figure = NOT_COMPUTED
    lower_bound: Figure = NOT_COMPUTED
    objective_error: Figure = NOT_COMPUTED
    objective_bound: Figure = NOT_COMPUTED
    # The exact change of a controller's worst loop.
    closed_loop: Figure = NOT_COMPUTED
    # The share that --accuracy limits.
    accuracy: Figure = NOT_COMPUTED
    # The shares by which the free response and the states are off, by their keys in a report.
    of_states: dict[str, Figure] = field(default_factory=dict)
    pointwise_error: Figure = NOT_COMPUTED
    gap: Figure = NOT_COMPUTED
    stable: Property = NOT_ESTABLISHED
    passive: Property = NOT_ESTABLISHED
    within_gain_limit: Property = NOT_ESTABLISHED
    loop_stable: Property = NOT_ESTABLISHED
    loops: tuple[LoopVerdict, ...] = ()
    warnings: tuple[str, ...] = ()


def relative_error(error: float, gain: float) -> float:
    if gain:
        return error / gain
    return inf if error else 0.0


def disagreement_notice(forecast: float, stored: float) -> str:
    return f"the decompositions forecast an error of {forecast:.4g}, and the stored matrices show {stored:.4g}"


def place_text(error: Figure, unit: FrequencyUnit) -> str:
    """Words to append that say where the error peaks, if that is known."""
    if not isnan(error.time):
        return f" at t = {error.time:.6g}"
    if isnan(error.frequency):
        return ""
    return " as the frequency tends to infinity" if isinf(error.frequency) else f" at {unit.text(error.frequency)}"


def worst_of(shares: list[Figure]) -> Figure:
    """The largest share, with a doubt that reaches as far as that of any of them."""
    worst = max(shares, key=lambda claim: inf if isnan(claim.value) else claim.value)
    if not isfinite(worst.value):
        return worst
    return replace(worst, doubt=max(claim.value + claim.doubt for claim in shares) - worst.value)


def held_shares(of_states: dict[str, Figure]) -> list[Figure]:
    """Those that an accuracy limits. If there is a band, the free response counts only within it."""
    is_in_band = "free_response_in_band" in of_states
    return [share for name, share in of_states.items() if not (is_in_band and name == "free_response")]
