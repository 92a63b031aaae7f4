"""A seeded deck, with the files that it includes. One current source drives the node `in`."""

import re
from itertools import pairwise

import numpy as np

SUFFIXES = {"t": 1e12, "g": 1e9, "meg": 1e6, "k": 1e3, "": 1, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
# Each is near 1, with the parameters a and b near 1.
FACTORS = (
    "a*b", "a/b", "(a+b)/2", "sqrt(a)", "a**2", "b^2", "2**-1*2", "exp(a-1)", "log(a+2)", "ln(b+2)", "max(a,b)",
    "log10(10*a)", "min(a, b)", "abs(-a)", "pow(a,3)", "pwr(b,0.5)", "a>b?1.2:0.8", "ternary_fcn(a<=b,0.7,1.3)",
    "1+(a!=b)/3", "1+(a>0&&b<0)", "2-(a<0||b>0)", "7%4/3", "int(2.7)/2", "nint(1.2)", "floor(1.5)*ceil(0.5)",
    "sgn(a)", "cos(a/9)", "tanh(3*a)", "sqr(a)", "twice(a)/2", "mean(a,b)", "3-2**2+2", "-a**2+3", "2**3**2/64",
    "1k/1e3", "1meg*1u", "1--1/9",
)  # fmt: skip
# Simulators read these differently.
QUIRKS = ("3+1*-1.1**2", "2+(-1)**3/2", "2+pow(-1,3)/2", "2+pwr(-1,3)/2", "nint(2.5)/2", "1+10*1mil", "1+1x/1e7")

# A spelling of another simulator, or a resistor of zero ohms.
FOREIGN = r"(?im)\dk7|1mil|1x/|^r\S*\s+\S+\s+\S+\s+(?:\* between\s+)?(?:\+ )?0(?!\S)"


class Writer:
    def __init__(self, seed):
        self.random, self.count, self.files, self.text = np.random.default_rng(seed), 0, {}, ""
        self.has_quirks = self.chance(0.15)

    @property
    def is_portable(self):
        """Whether the deck is free of what ngspice reads otherwise than its author would mean."""
        return not any(re.search(FOREIGN, text) for text in (self.text, *self.files.values()))

    def chance(self, share):
        return self.random.random() < share

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def name(self, letter):
        self.count += 1
        return f"{self.pick(letter, letter.lower())}{self.pick('', '_', 'x')}{self.count}"

    def number(self, size, unit=""):
        size *= 10 ** self.random.uniform(-0.5, 0.5)
        suffix = next(name for name, scale in SUFFIXES.items() if size >= scale or name == "f")
        if self.has_quirks and suffix == "k" and self.chance(0.2):
            return f"{int(size / 1e3)}k7"
        spelled = self.pick(suffix, suffix.upper(), "µ" if suffix == "u" and not unit else suffix)
        return self.pick(f"{size:.4e}", f"{size / SUFFIXES[suffix]:.4g}{spelled}{self.pick('', unit) * bool(suffix)}")

    def value(self, size, unit="", names=()):
        if self.chance(0.55):
            return self.number(size, unit)
        factor = self.pick(*QUIRKS) if self.has_quirks and self.chance(0.3) else self.pick(*FACTORS, *names * 9)
        return self.pick("{{{}}}", "'{}'").format(f"{size:.3e}{self.pick('*', ' * ')}({factor})")

    def passive(self, letter, plus, minus, names=()):
        size, unit = {"R": (1e3, "Ohm"), "C": (1e-7, "F"), "L": (1e-2, "H")}[letter]
        value = self.value(size, unit, names)
        extras = [" m=2", " tc1=2m", " tc1=1e-3 tc2=1e-5", " tc1=3m temp=60", " tc1=1m dtemp=15", " scale=1.5"]
        extras += [" tce=0.3", " noisy=0"] if letter == "R" else [" ic=0"]
        if letter == "R" and self.chance(0.15):
            value, extras = self.pick(f"{self.number(size)} rmod", "rsheet l=20u w=2u", f"r={self.number(size)}"), [""]
        elif letter == "R" and self.has_quirks and self.chance(0.05) and minus != "0":
            value = "0"
        return f"{self.name(letter)} {plus} {minus} {value}{self.pick(*extras) if self.chance(0.3) else ''}"

    def network(self, nodes, names=()):
        """Every node has a path to ground, and the gains are too low to make it singular."""
        cards, coils = [], []
        for before, node in pairwise(nodes):
            letter = self.pick("R", "R", "C", "L")
            cards += [
                self.passive(letter, before, node, names),
                self.passive("R", node, self.pick("0", "0", "gnd"), names),
            ]
            if letter == "L" and not any(extra in cards[-2] for extra in (" m=", "scale", " tc")):
                coils.append(cards[-2].split()[0])
            cards += [self.passive("C", node, "0", names)] * self.chance(0.5)
        cards += [f"{self.name('K')} {coils[0]} {coils[1]} {self.pick('0.4', '{a/3}', '-0.2')}"] if coils[1:] else []
        for _ in range(self.random.integers(3)):
            cards += self.controlled(*self.random.choice(nodes, 3), names)
        return cards

    def controlled(self, first, second, target, names):
        inner, sense, gain = f"n{self.name('e')}", self.name("V"), self.value(0.1, names=names)
        factor = self.pick(*QUIRKS) if self.has_quirks else "1"
        tie, sensed = (
            self.passive("R", inner, target),
            [f"{sense} {inner}s 0 {self.pick('0', 'dc 0')}", self.passive("R", first, f"{inner}s")],
        )
        return self.pick(
            [f"{self.name('E')} {inner} 0 {first} {second} {gain}", tie],
            [f"{self.name('G')} {target} 0 {first} {second} {self.value(1e-4)}{self.pick('', ' m=2')}"],
            [*sensed, f"{self.name('F')} {target} 0 {sense} {gain}"],
            [f"{self.name('H')} {inner} 0 {sense} {self.value(100)}", *sensed, tie],
            [f"{self.name('B')} {inner} 0 v=0.1*v({first})*({factor})-v({second},{target})/20+2", tie],
            [*sensed, f"{self.name('B')} {target} 0 i=v({first})*1e-4+0.1*i({sense})"],
            [f"{self.name('E')} {inner} 0 value={{0.2*a*v({first},{second})}}", tie],
            # ngspice fails on a polynomial in a subcircuit with m=.
            *[[f"{self.name('G')} {target} 0 poly(2) {first} 0 {second} 0 1m 1e-4 2e-5"]] * (not names),
        )

    def subcircuit(self, name, callees):
        cards = self.network(["p", self.pick("mid", "m$1", "5"), "q"], ("x", "y", "own"))
        cards += [self.instance("p", "q", callees, ("x",))] if callees else []
        cards += [self.passive("R", "q", "rail")] * self.chance(0.3)
        if self.chance(0.3):
            cards += [
                ".if (x > 1)",
                self.passive("R", "p", "0"),
                ".elseif (a > b)",
                self.passive("C", "p", "0"),
                ".else",
                ".endif",
            ]
        head = f".subckt {name} p q {self.pick('', 'params: ')}x=1.1 y={self.pick('0.9', '{x*b}')}"
        return [head, ".param own={x/y}", *cards, self.pick(".ends", f".ENDS {name}")]

    def instance(self, plus, minus, callees, names=()):
        sibling = ("{x}",) * (self.has_quirks and bool(names))
        copies = [" m=3"] * self.chance(0.3)
        arguments = self.pick("", " x=0.8", " params: x={a} y=1.3", f" y={self.pick('{b*2}', *sibling)}", *copies)
        return f"{self.name('X')} {plus} {minus} {self.pick(*callees)}{arguments}"

    def laid_out(self, cards):
        lines = []
        for card in cards:
            words = card.split(" ", 3)
            if card[0] != "." and len(words) == 4 and self.chance(0.15):
                card = f"{' '.join(words[:3])}\n{self.pick('', '* between', '  ')}\n+ {words[3]}"
            lines.append(
                card.replace(" ", "\t", self.chance(0.1))
                + (self.pick(" ; note", " $ note", " // note") if self.chance(0.1) else "")
            )
        return "\n".join(lines) + "\n"

    def deck(self):
        """The cards of the main file, without a title or an analysis."""
        a, b = self.random.uniform(0.7, 1.3, 2).round(3)
        parts = [*self.subcircuit("leaf", ()), *self.subcircuit("Branch", ("leaf",))]
        nodes = ["in", *(f"{self.pick('n', 'N_', '1')}{k}" for k in range(self.random.integers(2, 6)))]
        cards = [
            *self.network(nodes),
            self.instance("in", nodes[-1], ("leaf", "branch")),
            self.passive("R", "rail", "0"),
        ]
        settings = [
            ".global rail",
            ".func twice(u) {2*u}",
            ".param mean(u,w)={(u+w)/2}",
            ".model rsheet r(rsh=100 tc1=1m)",
        ]
        settings += [f".model rmod {self.pick('r', 'R ')}(tc1=4m{self.pick('', ' tnom=20', ' tc2=2e-5')})"]
        for option in (
            ".temp 85",
            ".options temp=50",
            ".options tnom=22 reltol=1e-4",
            ".options rshunt=30k",
            ".option cshunt=2n",
            ".options rseries=40",
        ):
            settings += [option] * self.chance(0.12)
        if self.chance(0.3):
            self.files["corners.lib"] = f"* corners\n.lib slow\n.param a=9\n.endl\n.lib tt\n.param a={a}\n.endl tt\n"
        settings += [
            self.pick(".lib corners.lib tt", ".lib 'corners.lib' 'tt'") if self.files else f".param a = {a}",
            f".PARAM b={b}",
        ]
        if self.chance(0.4):
            self.files["parts.inc"] = self.laid_out(["* parts", *parts, *[".end"] * self.chance(0.3)])
            parts = [self.pick(".include parts.inc", '.INC "parts.inc"')]
        self.text = self.laid_out([*settings, *parts, "I1 0 in dc 0 ac 1", "Rin in 0 2k", *cards])
        return self.text
