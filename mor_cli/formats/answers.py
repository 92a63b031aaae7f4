"""The words that --read-as takes. Each is called an answer, since it settles a question that a file leaves open."""

from collections.abc import Collection, Mapping, Sequence

from mor_cli.runtime.errors import InputError

# In each of these tables, an answer leads to its meaning.
MATRIX_ANSWERS = {
    "header": "the first row numbers the columns",
    "no-header": "the first row is data",
    "index": "the first column numbers the rows",
    "no-index": "the first column is data",
    "decimal-comma": "commas are decimal marks",
    "columns": "commas separate columns",
    "table": "it lists every entry",
    "triplets": "each line is a row, a column and a value",
    "size-line": "the first line gives the size",
    "no-size-line": "the first line is an entry",
    "symmetric": "it is one triangle of a symmetric matrix",
    "triangular": "the matrix is triangular",
}
ENTRY_ANSWERS = {
    "matrix": "the two digits in each column's name are its output and its input",
    "outputs": "the columns are the outputs of one input",
    "reciprocal": "an entry that is missing equals its mirror image",
}
FREQUENCY_ANSWERS = {
    "real-imaginary": "it is a response, by hertz and real and imaginary parts",
    "magnitude-phase": "it is a response, by hertz, magnitude and degrees",
    "db-phase": "it is a response, by hertz, decibels and degrees",
    "hertz": "its frequencies are in hertz",
    "rad/s": "its frequencies are in rad/s",
    "degrees": "its phases are in degrees",
    "radians": "its phases are in radians",
    "conjugate": "its phases or imaginary parts have the opposite sign",
    "no-conjugate": "its phases or imaginary parts have the sign that the heading says",
    **ENTRY_ANSWERS,
}
TIME_ANSWERS = {
    "step": "it is a step response",
    "impulse": "it is an impulse response",
    "thermal": "it is a thermal impedance",
    "offset": "the outputs rested where the record starts",
    "no-offset": "the outputs were zero before the step",
    **ENTRY_ANSWERS,
}
NOTATIONS = ("real-imaginary", "magnitude-phase", "db-phase")
# Whether a finite-element solver has added other matrices to the stiffness or the conductivity.
SOLVER_ANSWERS = {
    "transient": "the solver added the heat capacity over its time step to the conductivity",
    "separate": "the solver added nothing to the stiffness or the conductivity",
}
WEDGE_ANSWERS = {
    "wedge": "CalculiX's matrices are those of axisymmetric elements",
    "no-wedge": "CalculiX's matrices are those of the whole body",
}
# The circuit simulators, and the names by which messages call them.
SIMULATORS = {"ngspice": "ngspice", "ltspice": "LTspice", "pspice": "PSpice", "hspice": "HSPICE"}
MEANINGS = {
    **MATRIX_ANSWERS,
    **FREQUENCY_ANSWERS,
    **TIME_ANSWERS,
    **SOLVER_ANSWERS,
    **WEDGE_ANSWERS,
    "matrices": "the model is that of the DMIG matrices, whatever else the deck holds",
    **{name: f"it is a netlist for {title}" for name, title in SIMULATORS.items()},
}
# This answer pairs the files of a sweep with its values in their order. No reader sees it.
IN_ORDER = "in-order"


class Answers:
    """What --read-as says: ROLE=ANSWER, or an answer for every file that leaves its question open."""

    def __init__(self, options: Sequence[str]) -> None:
        self._pairs = [option.rpartition("=")[::2] for option in options]
        for _, answer in self._pairs:
            if answer not in MEANINGS:
                raise InputError(f"--read-as {answer} is not known; choose from {', '.join(MEANINGS)}")

    def of(self, role: str) -> set[str]:
        """The answers that apply to the matrix of this role."""
        return {answer for named, answer in self._pairs if named.lower() in ("", role.lower())}

    def require_effect(self, possible: Mapping[str, set[str]]) -> None:
        """Refuse an answer about matrices that fits none. `possible` has, for each role, the answers that fit it."""
        for named, answer in self._pairs:
            roles = [role for role in possible if named.lower() in ("", role.lower())]
            if answer in MATRIX_ANSWERS and not any(answer in possible[role] for role in roles):
                option = f"{named}={answer}" if named else answer
                raise InputError(
                    f"--read-as {option} says that {MEANINGS[answer]}, and {named or 'the model'} cannot be read so; "
                    "drop it"
                )


def answer_among(answers: Sequence[str], *alternatives: str) -> str | None:
    """The one of these alternatives that --read-as gives, if any. Two of them are refused."""
    told = [word for word in alternatives if word in answers]
    if len(told) > 1:
        raise InputError(f"--read-as says both {told[0]} and {told[1]}; drop one")
    return told[0] if told else None


def refuse_answers(answers: Sequence[str], words: Collection[str], reason: str) -> None:
    """Refuse any of these `words` among the answers, since for the given `reason` it would have no effect."""
    if idle := [word for word in answers if word in words]:
        raise InputError(f"--read-as {idle[0]} does not apply, since {reason}; drop it")
