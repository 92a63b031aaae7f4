"""One deck, read by mor and run by ngspice."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import mor_cli
from tests.trials.exports.tools import ngspice
from tests.trials.netlists.decks import Writer

AGREEMENT = 1e-7


def run_trial(seed):
    """The verdict, and a detail.

    The deck is read as ngspice ran it, with the script that shows its simulator. It must then agree. A portable deck
    is read without the script too, and must agree or ask for --read-as.
    """
    writer = Writer(seed)
    deck = writer.deck()
    with TemporaryDirectory() as folder:
        for name, text in {**writer.files, "bare.cir": f"a seeded deck\n{deck}.end\n"}.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        try:
            hertz, volts = ngspice(folder, deck, "ac dec 2 10 1meg", ["v(in)"])
        except AssertionError as failure:
            return "ngspice fails", " ".join(str(failure).split())[:300]
        for name in ("bench.cir", "bare.cir") if writer.is_portable else ("bench.cir",):
            try:
                gap = np.abs(_impedance(Path(folder, name), hertz) / volts[:, 0] - 1).max()
            except mor_cli.InputError as refusal:
                if "does not carry this m" in str(refusal):
                    return "refused for ngspice's m", ""
                if name == "bare.cir" and "simulators differ" in str(refusal):
                    return "alike, but needs --read-as without its script", ""
                return "refused", str(refusal)
            if not gap <= AGREEMENT:
                return "wrong", f"a gap of {gap:.1e} in {name}"
    return "alike", ""


def _impedance(path, hertz):
    model = mor_cli.load(path)
    A, E = (matrix.toarray() if hasattr(matrix, "toarray") else matrix for matrix in (model.A, model.E))
    try:
        values = [(model.C @ np.linalg.solve(2j * np.pi * f * E - A, model.B)).item() for f in hertz]
    except np.linalg.LinAlgError:  # resistors of 0 Ω can close a loop of shorts
        values = [np.inf] * len(hertz)
    return np.array(values)
