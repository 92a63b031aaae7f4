"""Quantities in options, and the conversion of units."""

import math
import pickle
import random

import pytest

import mor_cli
from mor_cli import InputError, StateSpace
from mor_cli.models.units import conversion, parsed_unit, stated_unit
from mor_cli.options.reading import parameter_ranges, parameter_values, sweep_values
from mor_cli.runtime.quantities import HertzBand, Seconds, any_quantity, frequency_band, ohms, time_span

POUND, INCH, GRAVITY = 0.45359237, 0.0254, 9.80665


@pytest.mark.parametrize(
    ("text", "value"),
    [("50", 50), ("50Ω", 50), ("50 Ohm", 50), ("4.7k", 4700), ("4.7K", 4700), ("1meg", 1e6), ("1MEG", 1e6),
     ("1MΩ", 1e6), ("2MOhm", 2e6), ("10m", 0.01), ("10mohm", 0.01), ("1e3k", 1e6), ("1G", 1e9), ("5µ", 5e-6)],
)  # fmt: skip
def test_ohms_are_the_same_in_every_option(text, value):
    if text != "4.7K":
        assert parameter_values([f"r={text}"]) == {"r": value}
        assert parameter_ranges([f"r=0:{text}"]) == {"r": (0, value)}
        assert sweep_values(f"r=0,{text}") == ("r", (0, value))
    assert ohms(text, "--load") == value


@pytest.mark.parametrize(
    ("text", "value"), [("4.7nF", 4.7e-9), ("10UH", 1e-5), ("1f", 1e-15), ("5mm", 5e-3), ("2A", 2)]
)
def test_a_parameter_may_have_a_unit(text, value):
    assert any_quantity(text, "--at") == value


@pytest.mark.parametrize("text", ["1M", "1F", "300K", "10MH", "1MOHM", "5N", "1Pa"])
def test_what_spice_and_si_read_differently_is_refused(text):
    with pytest.raises(InputError, match="two meanings"):
        any_quantity(text, "--at")


@pytest.mark.parametrize("text", ["", "k", "4k7", "2kg", "1,5", "1_000", "nan", "5 V V"])
def test_what_is_no_quantity_is_refused(text):
    with pytest.raises(InputError, match="is not a quantity"):
        any_quantity(text, "--at")


def test_every_float_is_read_as_python_reads_it():
    rng = random.Random(0)
    for _ in range(300):
        value = rng.uniform(-1, 1) * 10.0 ** rng.randint(-30, 30)
        assert any_quantity(repr(value), "--at") == time_span(repr(value), "--dt") == value


@pytest.mark.parametrize(
    ("text", "seconds"), [("10ms", 0.01), ("2 h", 7200), ("1.5min", 90), ("3s", 3), ("20µs", 2e-5), ("1day", 86400)]
)
def test_a_time_with_a_unit_is_in_seconds(text, seconds):
    time = pickle.loads(pickle.dumps(time_span(text, "--dt")))
    assert (time, type(time)) == (seconds, Seconds)


@pytest.mark.parametrize(
    ("text", "ends", "in_hertz"),
    [("1:5GHz", (1e9, 5e9), True), ("1MHz:5ghz", (1e6, 5e9), True), ("10k:1MHz", (1e4, 1e6), True),
     ("1mHz:", (1e-3, math.inf), True), (":2k", (0, 2e3), False), ("1:inf", (1, math.inf), False),
     ("1:10rad/s", (1, 10), False)],
)  # fmt: skip
def test_bands(text, ends, in_hertz):
    band = frequency_band(text)
    assert isinstance(band, HertzBand) == in_hertz
    assert band == pytest.approx([end * (2 * math.pi if in_hertz else 1) for end in ends])


def test_options_on_the_command_line_and_in_python(mor):
    mor_cli.save(StateSpace(0.5, 1, 1, dt=-1), "a.mat")
    assert mor("info", "a.mat", "--dt", "10ms", "--json").report["model"]["sample_time"] == 0.01
    assert mor_cli.load("a.mat", dt="10ms").dt == 0.01
    assert mor("info", "a.mat", "--dt", "10MS").refuses(2, "10mS", "10megS")
    assert mor("reduce", "a.mat", "--order", 1, "--load", "1M").refuses(2, "1m or 1meg")
    assert mor("reduce", "a.mat", "--order", 1, "--band", "0:1mhz").refuses(2, "1mHz or 1megHz")


@pytest.mark.parametrize(
    ("source", "target", "factor"),
    [("g", "m/s²", GRAVITY), ("g", "kg", 1e-3), ("mg", "m/s^2", 1e-3 * GRAVITY), ("gal", "m/s2", 0.01),
     ("gal/min", "L/s", 231 * INCH**3 * 1e3 / 60), ("kip", "kN", POUND * GRAVITY), ("kgf", "N", GRAVITY),
     ("lb", "N", POUND * GRAVITY), ("lb", "kg", POUND), ("in", "mm", 25.4), ("mil", "um", 25.4),
     ("hp", "W", 550 * 12 * INCH * POUND * GRAVITY), ("BTU/h", "W", 1055.056 / 3600), ("KW", "Watts", 1e3),
     ("psi", "bar", POUND * GRAVITY / INCH**2 / 1e5), ("rpm", "rad/s", math.pi / 30), ("Hz", "rad/s", 2 * math.pi),
     ("kHz", "1/s", 1e3), ("rpm", "Hz", 1 / 60), ("1/min", "rpm", 1), ("°", "rad", math.pi / 180), ("%", "-", 0.01),
     ("lbf-ft", "Nm", 12 * INCH * POUND * GRAVITY), ("°F/W", "K/W", 5 / 9), ("cfm", "m3/s", (12 * INCH) ** 3 / 60),
     ("kΩ", "V/A", 1e3), ("km/h", "m/s", 1 / 3.6), ("counts", "counts", 1), ("cm/sec/sec", "g", 0.01 / GRAVITY)],
)  # fmt: skip
def test_conversions(source, target, factor):
    assert conversion(source, target) == pytest.approx((factor, 0), rel=1e-6)
    assert conversion(target, source) == pytest.approx((1 / factor, 0), rel=1e-6)


@pytest.mark.parametrize(
    ("source", "value", "target", "result"),
    [("degC", 25, "K", 298.15), ("°F", 68, "°C", 20), ("C", 100, "F", 212), ("mK", 273150, "Deg C", 0)],
)
def test_temperatures_have_offsets(source, value, target, result):
    factor, offset = conversion(source, target)
    assert factor * value + offset == pytest.approx(result, abs=1e-9)


@pytest.mark.parametrize(
    ("source", "target"),
    [("K", "N"), ("1/s", "rad/s"), ("blips", "N"), ("ton", "kg"), ("dBm", "W"), ("psig", "Pa"), ("9**9**9", "m")],
)
def test_what_cannot_be_converted_is_refused(source, target):
    with pytest.raises(InputError, match="cannot be converted"):
        conversion(source, target)


@pytest.mark.parametrize(
    ("label", "name", "unit"),
    [("ag [g]", "ag", "g"), ("Force(kip)", "Force", "kip"), ("I(mA)", "I", "mA"), ("v(in)", "v(in)", ""),
     ("x[2]", "x[2]", ""), ("I(V1)", "I(V1)", ""), ("Nm", "Nm", "")],
)  # fmt: skip
def test_stated_units(label, name, unit):
    assert stated_unit(label) == (name, unit)


@pytest.mark.parametrize("text", ["mm/N", "kN.m", "mbar", "kg/s", "mL", "degC/mW", "uF", "kvar", "GOhm", "cm2", "hPa"])
def test_prefixes_agree_with_pint(text):
    assert parsed_unit(text).prefix_factor == pytest.approx(parsed_unit(text).factor, rel=1e-12)
