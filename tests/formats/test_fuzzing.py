"""Any input ends in a model or in an InputError, in bounded time."""

import os
import re
import signal
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import mor_cli
from tests.formats.test_layouts import dspf, spef
from tests.trials.layouts import layout
from tests.trials.netlists.decks import Writer

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.skipif(os.name == "nt", reason="it needs an alarm")]
ROUNDS = int(os.environ.get("MOR_FUZZ_ROUNDS", 60))
PIECES = [
    *b"( ) { } [ ] ' \" , ; = $ + - * / ** ^ ? : . # ! % \\ 0 -1 1e999 nan 1e-400 \xb5 \0 m= v( i( dB".split(),
    *(b"\n", b"\t", b" ", b"\n+", b"\n.ends\n", b"\n.if (", b"\n.param ", b"\n.subckt ", b"\n.lib "),
    *(b"9" * 20, b"(" * 3000, b" " * 3000, b"1" * 3000),
]  # fmt: skip
SAMPLES = (
    "rser/in.lib", "spice_source_resistance/c.cir", "table_both_notations/t.csv", "table_title_as_heading/t.csv",
    "hang_on_aligned_heading/t.txt", "terminal_references/in.s2p", "uff_mixed_ordinates/f.unv",
    "dmig_structural_damping/part.pch", "op4_placeholders/part.op4", "hb_load_vector/stiff.txt",
    "substructure_node_list/sub.mtx", "deck", "deck", "deck",
)  # fmt: skip


def mutated(data, random):
    words = re.split(rb"(\s+|[,=()])", data)
    for _ in range(random.integers(1, 4)):
        # Headers are short and hold most of the grammar.
        place, piece = (
            random.integers(min(len(words), random.choice([60, 10**6]))),
            PIECES[random.integers(len(PIECES))],
        )
        words[place] = [piece, words[place] + piece, b"", words[random.integers(len(words))]][random.integers(4)]
    data = b"".join(words)
    return data[: random.integers(len(data)) + 1] if random.random() < 0.1 else data


@pytest.mark.parametrize(("seed", "sample"), list(enumerate(SAMPLES)))
def test_a_mutated_file(seed, sample, inputs, monkeypatch):
    for module in ("files", "registry"):
        monkeypatch.setattr(f"mor_cli.formats.{module}.isolated", lambda parse, size: parse())
    random, options = np.random.default_rng(seed), {"force_at": 1} if sample.endswith("pch") else {}
    if sample == "deck":
        writer, name = Writer(seed), "deck.cir"
        data = f"title\n{writer.deck()}".encode()
        for file, text in writer.files.items():
            Path(file).write_text(text, encoding="utf-8")
    else:
        name, data = Path(sample).name, next(inputs.glob(f"*/{sample}")).read_bytes()
    previous, read = signal.signal(signal.SIGVTALRM, lambda *_: pytest.fail("a parser hangs")), 0
    try:
        for _ in range(ROUNDS):
            Path(name).write_bytes(mutated(data, random))
            signal.setitimer(signal.ITIMER_VIRTUAL, 20)
            with suppress(mor_cli.InputError):
                read += mor_cli.load(name, **options).inputs > 0
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert read < ROUNDS


@pytest.mark.parametrize("name", ["in.spice", "in.dspf", "in.spef"])
def test_a_mutated_layout_is_reduced_or_refused(name, monkeypatch):
    for module in ("files", "registry"):
        monkeypatch.setattr(f"mor_cli.formats.{module}.isolated", lambda parse, size: parse())
    random, reduced = np.random.default_rng(len(name)), 0
    text = {"in.spice": layout(3, nets=3, nodes=6), "in.dspf": dspf(), "in.spef": spef(0, nets=2)}[name]
    for _ in range(ROUNDS // 6):
        Path(name).write_bytes(mutated(text.encode(), random))
        with suppress(mor_cli.MorError):
            if hasattr(model := mor_cli.load(name), "devices"):
                reduced += mor_cli.reduce(model).model.elements < model.elements
    assert reduced
