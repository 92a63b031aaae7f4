"""What --read-as can say of a measured response, by the word that it takes."""

from collections.abc import Collection, Sequence

from mor_cli.errors import InputError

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


def answer_among(answers: Sequence[str], *alternatives: str) -> str | None:
    """The one of these that --read-as says, if any."""
    told = [word for word in alternatives if word in answers]
    if len(told) > 1:
        raise InputError(f"--read-as says both {told[0]} and {told[1]}; drop one")
    return told[0] if told else None


def refuse_answers(answers: Sequence[str], words: Collection[str], reason: str) -> None:
    """For words that would have no effect."""
    if idle := [word for word in answers if word in words]:
        raise InputError(f"--read-as {idle[0]} does not apply, since {reason}; drop it")
