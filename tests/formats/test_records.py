"""What a record in time means: its offset, its step, its columns and its steady state."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import mor_cli
from mor_cli import InputError, ReductionError, TimeResponse
from mor_cli.formats.responses.onsets import jumps_of, late_start
from tests.reducers.fitting.test_fitting_in_time import gain, written

DECADES = np.geomspace(1e-4, 10, 50)
ZTH = -np.expm1(-DECADES[:, None] / [0.002, 0.9]) @ [0.1, 0.3]
EVEN = np.linspace(0, 5, 101)
RISE = -np.expm1(-2 * EVEN)


def fitted(path, order, **options):
    result = mor_cli.reduce(mor_cli.load(path, **options), order)
    assert not result.report["warnings"]
    return result.model


def time_constants(model):
    return np.sort(-1 / np.linalg.eigvals(model.A))


def test_numbered_channels_are_outputs():
    model = fitted(written("t,Ch11,Ch12,Ch13", EVEN, RISE, RISE / 2, RISE / 4), 1, read_as="step")
    assert (gain(model).ravel(), model.output_names) == (pytest.approx([1, 0.5, 0.25]), ("Ch11", "Ch12", "Ch13"))
    path = written("t,T11,T12,T21,T22", EVEN, RISE, 2 * RISE, 3 * RISE, 4 * RISE)
    with pytest.raises(InputError, match="--read-as matrix or --read-as outputs"):
        mor_cli.load(path, read_as="step")
    assert [mor_cli.load(path, read_as=f"step,{word}").inputs for word in ("matrix", "outputs")] == [2, 1]


@pytest.mark.parametrize("names", ["Z11 Z12 Z22", "Zth11 Zth21 Zth22"])
def test_thermal_impedances_are_reciprocal(names):
    heading = ",".join(f"{name} (K/W)" for name in names.split())
    model = fitted(written(f"t (s),{heading}", EVEN, 4 * RISE, RISE, 3 * RISE), 2)
    assert gain(model) == pytest.approx(np.array([[4, 1], [1, 3]]))


@pytest.mark.parametrize(("kind", "heading", "ambient"), [("thermal", "Tj (degC)", 25), ("step", "T [K]", 300)])
def test_a_cooling_curve_rests_where_it_ends(kind, heading, ambient):
    path = written(f"t (s),{heading}", DECADES, ambient + 50 * (0.4 - ZTH))
    model = fitted(path, 2, read_as=kind, step_size=-50)
    assert (gain(model), time_constants(model)) == (pytest.approx(0.4, rel=1e-4), pytest.approx([0.002, 0.9], rel=1e-3))
    assert np.concatenate(model.operating_point) == pytest.approx([0, ambient], abs=1e-2)


def test_a_temperature_needs_its_power(mor):
    path = written("t (s),Tj (degC)", DECADES, 25 + 50 * ZTH)
    assert mor("info", path, "--read-as", "thermal").refuses(2, "--step-size")
    assert mor("reduce", path, "--read-as", "thermal", "--step-size", -50, "--order", 2).refuses(3, "a positive")


def test_an_impedance_that_was_not_zeroed():
    assert gain(fitted(written("t (s),Zth (K/W)", DECADES, 25 + ZTH), 2)) == pytest.approx(0.4, rel=1e-4)
    path = written("t (s),Zth (K/W)", DECADES, 0.4 + ZTH)
    with pytest.raises(InputError, match="no-offset"):
        fitted(path, 2)
    assert gain(fitted(path, 2, read_as="offset")) == pytest.approx(0.4, rel=1e-4)
    assert gain(fitted(path, 3, read_as="no-offset")) == pytest.approx(0.8, rel=1e-3)


def test_a_curve_that_starts_late_has_no_offset():
    is_late = DECADES > 1e-3
    assert gain(fitted(written("t,Zth", DECADES[is_late], ZTH[is_late]), 2)) == pytest.approx(0.4, rel=1e-4)


@pytest.mark.parametrize(("start", "change"), [(5, -4), (3, 1), (0.2, 1)])
def test_a_start_that_may_be_a_jump_or_an_offset(start, change, mor):
    path = written("t,y", EVEN, start + change * RISE)
    assert mor("reduce", path, "--read-as", "step", "--order", 1).refuses(2, "--read-as offset", "--read-as no-offset")
    assert gain(fitted(path, 1, read_as="step,no-offset")) == pytest.approx(start + change)
    mor_cli.save(mor_cli.load(path, read_as="step,offset"), "record.mat")
    assert gain(fitted("record.mat", 1)) == pytest.approx(change)


@pytest.mark.parametrize(("name", "start"), [("Temperature", 2), ("y (°C)", 2), ("p", 1013), ("y", 0.01)])
def test_an_offset_that_is_evident(name, start):
    model = fitted(written(f"t,{name}", EVEN, start + RISE), 1, read_as="step")
    assert (gain(model), model.operating_point.outputs) == (pytest.approx(1), pytest.approx(start))


@pytest.mark.parametrize(("before", "rest"), [([40, 70, 100], 3.9), ([100], 3.9), ([100], 0)])
def test_a_series_resistance_after_the_last_sample_at_rest(before, rest):
    times = np.arange(0.5, 60, 0.5)
    volts = rest - 20 * (2e-3 - np.expm1(-times[:, None] / [2, 25]) @ [0.6e-3, 1.5e-3])
    path = written(
        "Time(s),Voltage(V)", np.append(before, 100 + times), np.append([rest] * len(before), volts.round(5))
    )
    model = fitted(path, 2, read_as="step", step_time=100, step_size=-20)
    assert (model.D.item(), gain(model).item()) == pytest.approx((2e-3, 4.1e-3), rel=2e-3)
    assert time_constants(model) == pytest.approx([2, 25], rel=1e-2)


def test_a_fast_term_is_no_jump():
    model = fitted(written("t,y", EVEN, RISE - np.expm1(-EVEN / 0.015)), 2, read_as="step")
    assert (model.D.item(), time_constants(model)) == (0, pytest.approx([0.015, 0.5], rel=1e-4))


@pytest.mark.parametrize("wave", [np.sin, np.cos])
def test_the_samples_before_a_tap(wave):
    times, speeds = np.arange(700) / 1024, 2 * np.pi * np.array([23, 61])
    since = np.maximum(np.arange(700) - 100, 0)[:, None] / 1024
    ringing = (np.exp(-0.02 * speeds * since) * wave(speeds * since)).sum(axis=1) * (times >= 100 / 1024)
    path = written("time,a", times, ringing + 2e-3 * np.random.default_rng(0).standard_normal(700))
    assert mor_cli.load(path, read_as="impulse").times[100] == 0
    poles = np.linalg.eigvals(fitted(path, 4, read_as="impulse").A)
    assert sorted(poles[poles.imag > 0], key=abs) == pytest.approx(speeds * (1j - 0.02), rel=1e-3)


def test_a_wait_after_a_step_may_be_a_dead_time(mor):
    path = written("t,y", EVEN, np.append(np.zeros(20), RISE[:-20]))
    assert mor("info", path, "--read-as", "step").refuses(2, "--step-time 1 ", "--step-time 0 ")
    assert time_constants(fitted(path, 1, read_as="step", step_time=1)) == pytest.approx([0.5])
    assert mor_cli.load(path, read_as="step", step_time=0).times[0] == 0


def test_smooth_starts_are_neither_late_nor_inputs():
    from scipy.special import erfc, gammainc

    for seed in range(300):
        random = np.random.default_rng(seed)
        count, lags = random.choice([30, 200, 2000]), random.integers(1, 9)
        times = np.geomspace(1e-3, 40, count) if seed % 2 else np.linspace(1e-9, 5 * lags, count)
        curve = gammainc(lags, times) if seed % 3 else erfc(times**-0.5)
        curve = (curve + random.choice([0, 1e-3, 1e-2]) * random.standard_normal(count)).round(random.choice([2, 3, 9]))
        assert (late_start(times, curve), jumps_of(times, curve)) == (None, []), seed


@pytest.mark.parametrize(("name", "noise"), [("u", 0), ("Heater (%)", 0), ("current", 0.05)])
def test_a_log_with_its_own_input(name, noise, mor):
    source = np.where(EVEN >= 1, 30, 10) + noise * np.random.default_rng(0).standard_normal(len(EVEN))
    path = written(f"time,{name},y", EVEN, source, 7 + 60 * np.append(np.zeros(20), RISE[:-20]))
    for options in ((), ("--outputs", "y")):
        refused = mor("reduce", path, "--read-as", "step", "--order", 1, *options)
        assert refused.refuses(2, "is the input", "--outputs 2 --step-time 1 ")
    advice = shlex.split(re.search(r"say (--outputs .*?)\. If", " ".join(refused.err.split()))[1])
    assert mor("reduce", path, "--read-as", "step", "--order", 1, *advice, "-o", "out.mat").code == 0
    assert gain(mor_cli.load("out.mat")) == pytest.approx(3, rel=2e-3)
    assert mor_cli.load(path, read_as="step", outputs="1-2", step_time=1).outputs == 2


def test_a_log_of_a_pulse_is_no_step_response(mor):
    path = written("time,power,y", EVEN, 5.0 * (abs(EVEN - 2) < 1), np.exp(-((EVEN - 3) ** 2)))
    assert mor("info", path, "--read-as", "step").refuses(2, "not one step")


@pytest.mark.parametrize("factor", [3, 1.1])
def test_two_runs_are_refused_and_one_run_is_sorted(factor, mor):
    path = written("t,y", np.tile(EVEN, 2), np.append(RISE, factor * RISE))
    assert mor("info", path, "--read-as", "step").refuses(2, "line 103", "second run")
    order = np.random.default_rng(0).permutation(len(EVEN))
    assert gain(fitted(written("t,y", EVEN[order], RISE[order]), 1, read_as="step")) == pytest.approx(1)


def test_a_t3ster_record(mor):
    microseconds = np.unique(np.geomspace(1, 1e7, 200).round())
    kelvin = -np.expm1(-1e-6 * microseconds[:, None] / [2e-3, 0.5]) @ [8, 16]
    counts = np.where(microseconds < 3, 4095, 2000 + kelvin * 1.5e-3 / 2.4414e-5).round()
    header = [
        "*T3Ster* TIME RESPONSE RECORD 1:1 1 0",
        "1-2-2026 10:00:00",
        1,
        1,
        0,
        1,
        2.4414e-5,
        1.5e-3,
        2.5,
        len(counts),
    ]
    np.savetxt("led.raw", np.column_stack([microseconds, counts]), "%d", header="\n".join(map(str, header)))
    volts = fitted("led.raw", 2, read_as="step")
    assert (gain(volts), time_constants(volts)) == (
        pytest.approx(0.036, rel=1e-2),
        pytest.approx([2e-3, 0.5], rel=1e-2),
    )
    assert mor("info", "led.raw").refuses(2, "--step-size")
    Path("led.pwr").write_text("[power]\n;Calculated power\nPower=2.0\n")
    assert gain(fitted("led.raw", 2)) == pytest.approx(12, rel=1e-2)
    Path("led.raw").write_text(Path("led.raw").read_text().rsplit("\n", 5)[0])
    assert mor("info", "led.raw").refuses(2, "copy it again")


def test_a_record_that_does_not_show_its_steady_state():
    noise = 5e-3 * np.random.default_rng(0).standard_normal(len(EVEN))
    data = TimeResponse(EVEN, RISE + 0.2 * EVEN + noise, offset=0)
    with pytest.raises(ReductionError, match="--horizon 5 "):
        mor_cli.reduce(data, 2)
    report = mor_cli.reduce(data, 2, horizon=5).report
    assert (report["errors"]["rms"] < 6e-3, report["warnings"]) == (True, [])


def test_a_drift_does_not_become_a_steady_state():
    noise = 1e-4 * np.random.default_rng(0).standard_normal(len(EVEN))
    model = mor_cli.reduce(TimeResponse(EVEN, RISE + 0.002 * EVEN**1.1 + noise, offset=0), 2).model
    assert gain(model) == pytest.approx(1.01, rel=0.05)


def test_a_twin_builder_curve_that_ends_before_it_settles():
    Path("rom").mkdir()
    Path("rom/Input_PortNames.txt").write_text("a b\nprobe\n")
    Path("rom/Input_StepInputValues.txt").write_text("1 1\n")
    for name, count in (("a", 10), ("b", 101)):
        np.savetxt(f"rom/{name}.probe.out", np.column_stack([EVEN, RISE])[:count])
    with pytest.raises(InputError, match="before it has settled"):
        mor_cli.load("rom")
