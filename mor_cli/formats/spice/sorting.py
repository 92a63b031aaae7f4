"""Sorting cards into subcircuits. A dot card is used, has no bearing, or is a fault of the subcircuit that it is in."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from mor_cli.formats.notes import collected, leave_out, note
from mor_cli.formats.spice.cards import DEEPEST_NESTING, MISSING, Card
from mor_cli.formats.spice.changes import BEARING_OPTIONS
from mor_cli.formats.spice.definitions import Deck, Definition
from mor_cli.formats.spice.dialects import Dialects
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed

_CONDITIONS = (".if", ".elseif", ".elif", ".else", ".endif")
# Analyses, outputs, initial conditions and housekeeping, with Xyce's. Statistical runs vary a nominal circuit.
_NO_BEARING = frozenset(
    f".{name}"
    for name in """
    ac dc op tran tr noise tf pz sens disto sp pss four fft net lin hb fra lstb mpde mor stim sample print plot probe
    probe64 save wave meas measure graph watch width result biaschk dout vector ic dcvolt nodeset savebias loadbias
    savestate loadstate load title backanno aliases endaliases protect unprotect prot unprot autoconverge preprocess
    stimulus stmlib distribution text csparam mc wcase sampling embeddedsampling pce ferret del enddata
    """.split()  # noqa: SIM905
)
_PARAMETERS = (".param", ".params", ".parameter", ".parameters", ".global_param", ".func")
_OPTIONS = (".opt", ".option", ".options")
# At the top level these reach into every subcircuit, so a misspelling of one bears on them all.
_FAR_REACHING = (".temp", ".global", ".options", ".param")
# A keyword is taken for a misspelling of another if difflib finds them this similar.
_LIKE_A_MISSPELLING = 0.75


def deck_of(cards: Iterable[Card], dialects: Dialects) -> Deck:
    """The cards, sorted into subcircuits. Those from the first .alter on belong to further runs."""
    sorter = _Sorter(Deck(dialects=dialects))
    remaining = iter(cards)
    for card in remaining:
        if card.text[0] != "." and not sorter.skipping:
            sorter.current.elements.append(card)
        elif card.name.lower() == ".alter" and not sorter.skipping:
            _add_further_runs(sorter.deck, card, remaining)
        else:
            sorter.take(card)
    return sorter.finished()


def _add_further_runs(deck: Deck, alter: Card, cards: Iterable[Card]) -> None:
    with collected():
        later = deck_of((card for card in cards if card.name.lower() != ".alter"), deck.dialects)
    options = (f".{name.lstrip('.')}" for name in later.options)
    deck.changes.names |= dict.fromkeys([*later.parameters, *later.models, *later.children, *options], alter)
    deck.changes.elements |= {card.name.lower(): alter for card in later.elements}
    deck.fault = deck.fault or later.fault
    leave_out("the further runs of .alter")


class _Sorter:
    def __init__(self, deck: Deck) -> None:
        self.deck = deck
        # The subcircuits that have not ended yet, and the number of such .if cards.
        self._open: list[Definition] = []
        self._conditions = 0
        # The keywords that were left out, in their order.
        self._idle: dict[str, None] = {}
        self.current: Definition = deck
        # The card that closes a block which holds no circuit; "." after .end.
        self.skipping = ""
        self._has_ended = False
        self._replaced: list[tuple[Definition, Definition, Card]] = []

    def take(self, card: Card) -> None:
        """Sort one dot card into the deck, unless it lies in a part that is skipped."""
        keyword = re.split(r"[\s(=]", card.text.lower(), maxsplit=1)[0]
        if self.skipping and not (self.skipping == "." and keyword in (".subckt", ".model")):
            self._skip(card, keyword)
        elif keyword in _CONDITIONS:
            if keyword == ".if":
                self._conditions += 1
            elif keyword == ".endif":
                self._conditions -= 1
            self.current.elements.append(card)
        elif keyword in _NO_BEARING:
            self._idle[keyword] = None
        elif self._conditions > 0 and keyword not in (".ends", ".end"):
            self._fail(card.refusal(f"{keyword[:30]} within .if is not followed; write out the case that is meant"))
        else:
            self._dot_card(card, keyword)

    def finished(self) -> Deck:
        """The deck, with a fault on each subcircuit that was left open or defined twice in different ways."""
        for definition in self._open:
            definition.fault = InputError(
                f"the subcircuit {definition.name} has no .ends; if the file was cut, copy it again"
            )
        self.deck.fault = self.deck.fault or (self._open[0].fault if self._open else None)
        for first, second, card in self._replaced:
            if _contents(first) != _contents(second):
                second.fault = card.refusal(f"{second.name} is defined twice, in different ways; delete one of the two")
        if (changes := self.deck.changes).stepped:
            names = {card.name.lower() for card in self.deck.elements}
            changes.elements |= {name: card for name, card in changes.stepped.items() if name in names}
        if self._idle:
            leave_out(f"the cards {', '.join(self._idle)}")
        return self.deck

    def _skip(self, card: Card, keyword: str) -> None:
        if self.skipping == ".":
            if keyword != ".end" and keyword not in _NO_BEARING:
                note("the netlist ends at its .end, as in SPICE; of what follows, only subcircuits and models are read")
        elif keyword == self.skipping:
            self.skipping = ""
        elif self.skipping == ".endc":
            self.deck.changes.add_command(card)

    def _dot_card(self, card: Card, keyword: str) -> None:
        """Act on a dot card by its keyword."""
        words = card.fields()[0][1:]
        if keyword in (".subckt", ".macro"):
            self._begin(card)
        elif keyword in (".ends", ".eom"):
            self._end(card)
        elif keyword in _PARAMETERS:
            self._define(card, keyword)
        elif keyword == ".model" and words:
            earlier = self.current.models.get(words[0].lower(), card)
            if earlier.text.lower().split() != card.text.lower().split() or earlier in self.deck.redefined:
                self.deck.redefined.add(card)
            self.current.models[words[0].lower()] = card
        elif keyword == ".global":
            self.deck.global_nodes |= set(map(str.lower, words))
        elif keyword == ".connect" and len(words) == 2:
            self.current.elements.append(
                card._replace(text=f"Vconnect{len(self.current.elements)} {' '.join(words)} 0")
            )
        elif keyword == ".temp" and (temperatures := card._replace(text=card.text.replace("=", " ")).fields()[0][1:]):
            first, _ = self.deck.options.setdefault(".temp", (temperatures[0], card))
            if set(temperatures) != {first}:
                self.deck.changes.names[".temp"] = card
        elif keyword in _OPTIONS:
            self._options(card)
        elif keyword == MISSING:
            self._missing(card)
        elif keyword == ".control":
            self.skipping = ".endc"
            self._idle[keyword] = None
        elif keyword == ".end":
            # ngspice reads on.
            self._has_ended = self.deck.dialects.possible != ["ngspice"]
            self.skipping = "." if self._has_ended else ""
        elif keyword in (".step", ".data"):
            self.deck.changes.add_step(card)
            self.skipping = ".enddata" if keyword == ".data" else ""
            self._idle[keyword] = None
        else:
            self._unknown(card, keyword)

    def _unknown(self, card: Card, keyword: str) -> None:
        fault = card.refusal(f"the card {keyword[:30]} is not known, and may change the circuit; correct or delete it")
        self._fail(fault)
        self._idle[keyword[:30]] = None
        if not self._open and get_close_matches(keyword, _FAR_REACHING, cutoff=_LIKE_A_MISSPELLING):
            self.deck.general_fault = self.deck.general_fault or fault

    def _begin(self, card: Card) -> None:
        (_, *words), values = card.fields()
        if not words or len(self._open) >= DEEPEST_NESTING:
            raise card.refusal(f".subckt needs a name, and may be nested {DEEPEST_NESTING} deep; correct it")
        parameters = {name: (text, card) for name, text in values.items()}
        child = Definition(words[0], tuple(words[1:]), self.current, parameters, tuple(values))
        if marks := [word for word in words if word.lower() in ("optional:", "text:")]:
            child.fault = card.refusal(f"{marks[0]} is not followed; make those plain pins or parameters")
        if earlier := self.current.children.get(words[0].lower()):
            self._replaced.append((earlier, child, card))
        self.current.children[words[0].lower()] = child
        self._open.append(child)
        self.current = child
        self.skipping = ""

    def _end(self, card: Card) -> None:
        if not self._open:
            leave_out("an .ends that closes no .subckt")
            return
        self._open.pop()
        self.current = self._open[-1] if self._open else self.deck
        self._conditions = 0
        self.skipping = "." if self._has_ended and not self._open else ""

    def _define(self, card: Card, keyword: str) -> None:
        text = re.sub(r"\)\s*=?", ")=", card.text, count=1) if keyword == ".func" else card.text
        (_, *words), values = card._replace(text=re.sub(r"(?<=\w)\s+\((?=[\w\s,]*\)\s*=)", "(", text)).fields()
        if len(words) == 2 and not values:  # LTspice needs no equals sign
            words, values = [], {words[0].lower(): words[1]}
        if words:
            leave_out(f"the parameters {listed(word[:30] for word in words)}, which have no value")
        for head, value in values.items():
            name, *arguments = re.findall(r"[\w.]+", head)
            if "(" in head:
                self.current.functions[name] = arguments, (value, card)
            else:
                self.current.parameters[name] = value, card

    def _options(self, card: Card) -> None:
        """The others steer the solver or the listing, or are unknown to the simulator, which then ignores them."""
        for name, value in re.findall(r"([a-z]\w*+)(?:\s*=\s*(\{[^}]*\}|'[^']*'|[^\s,()]+))?", card.text.lower())[1:]:
            if name in BEARING_OPTIONS and value:
                self.deck.options[name] = value, card
            else:
                self._idle[".options of the solver"] = None

    def _missing(self, card: Card) -> None:
        _, kind, file = card.text.split(None, 2)
        self.deck.missing_files.append(file)
        if kind == "file":
            self._fail(card.refusal(f"there is no file {file}; put it there, or correct the name"))

    def _fail(self, fault: InputError) -> None:
        self.current.fault = self.current.fault or fault


def _contents(definition: Definition) -> tuple[object, ...]:
    texts = [card.text.lower().split() for card in (*definition.elements, *definition.models.values())]
    return definition.pins, texts, {name: text for name, (text, _) in definition.parameters.items()}
