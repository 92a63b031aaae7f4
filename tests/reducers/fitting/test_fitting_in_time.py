"""Step and impulse responses: reading them, and fitting them."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

import mor_cli
from mor_cli import StateSpace, TimeResponse
from tests.trials.campaign.in_time import response_of, ringing_model
from tests.trials.campaign.trials import run_trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TIMES = np.geomspace(1e-3, 30, 40)
CURVE = -np.expm1(-TIMES[:, None] / [0.01, 2]) @ [0.3, 1.2]


def written(heading, *columns, path="curve.csv"):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=heading, comments="")
    return path


def gain(model):
    return model.C @ np.linalg.solve(-model.A, model.B) + model.D


def has_warning(report, phrase):
    return any(phrase in warning for warning in report["warnings"])


@pytest.mark.parametrize(
    ("heading", "time", "size"),
    [("t (ms),Zth (K/W)", 1e3, 1), ("tp/µs,Z_thJC [K/kW]", 1e6, 1e3), ("Pulse width (s),r (°C/W)", 1, 1)],
)
def test_a_thermal_heading_needs_no_option(mor, heading, time, size):
    report = mor("reduce", written(heading, time * TIMES, size * CURVE), "--order", 5, "--json").report
    model = mor_cli.load("curve_reduced.mat")
    assert sorted(np.linalg.eigvals(model.A)) == pytest.approx([-100, -0.5], rel=1e-6)
    assert gain(model) == pytest.approx(1.5, rel=1e-6)
    assert (report["objective"]["kind"], report["passive"], report["claims"]["errors.hinf"]) == (
        "relative",
        True,
        "solved",
    )


def test_any_other_table_must_say_what_it_is(mor):
    assert mor("info", written("time,y", TIMES, CURVE)).refuses(2, "--read-as step")
    assert mor("info", written("", TIMES, CURVE)).refuses(2, "--read-as step")
    assert mor("info", "curve.csv", "--read-as", "thermal", "--json").report["minimal_order"] == 2


def test_entries_are_named_by_output_and_then_input(mor):
    times, gains = np.append(0, TIMES), np.array([[1.0, 2], [3, 4]])
    rise = -np.expm1(-times)
    written("t,H21,H11,H22,H12", times, *(20 + rise * size for size in (3 * 5, 1 * 5, 4 * -2, 2 * -2)))
    ran = mor("reduce", "curve.csv", "--read-as", "step", "--step-size", "5,-2", "--max-error", 1e-6, "--plot", "p.svg")
    model = mor_cli.load("curve_reduced.mat")
    assert (ran.code, model.order, model.operating_point.outputs.tolist()) == (0, 2, [20, 20])
    assert gain(model) == pytest.approx(gains, rel=1e-6)
    assert "Residual" in Path("p.svg").read_text()


@pytest.mark.parametrize("extension", ["mat", "npz", "h5"])
def test_a_record_is_stored_whole(extension):
    values = np.random.default_rng(0).standard_normal((40, 2, 3))
    data = TimeResponse(TIMES, values, kind="impulse", step_size=[1, 2, 3], offset=[7, 8], output_names="ab")
    mor_cli.save(data, f"record.{extension}")
    again = mor_cli.load(f"record.{extension}")
    for name in ("times", "values", "kind", "step_size", "offset", "output_names"):
        assert np.array_equal(getattr(again, name), getattr(data, name))


def test_arrays_of_any_name():
    scipy.io.savemat("scope.mat", {"clock": TIMES + 4, "probe": CURVE})
    data = mor_cli.load("scope.mat", read_as="step", var=["time=clock", "response=probe"], step_time=4)
    assert gain(mor_cli.reduce(data, 2).model) == pytest.approx(1.5, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["step", "impulse"])
def test_the_true_model_comes_back_from_noisy_uneven_samples(kind):
    random = np.random.default_rng(5)
    truth = ringing_model(random, 2, 2)
    times = np.sort(random.random(500) ** 2) * 5 / abs(np.linalg.eigvals(truth.A).real).min()
    clean = response_of(truth, times, kind == "impulse")
    noise = 3e-3 * abs(clean).max()
    result = mor_cli.reduce(TimeResponse(times, clean + noise * random.standard_normal(clean.shape), kind=kind), 12)
    assert result.model.order == truth.order
    assert abs(response_of(result.model, times, kind == "impulse") - clean).max() < noise
    assert result.report["data"]["noise"] == pytest.approx(noise, rel=0.05)
    assert has_warning(result.report, "only fit the data's noise")


def test_a_long_record_is_judged_at_every_sample():
    times = np.linspace(0, 20, 20_001)
    values = 1 - np.exp(-times) * np.cos(300 * times) + 0.01 * np.random.default_rng(0).standard_normal(len(times))
    values[0], values[12_345] = 0, 2
    result = mor_cli.reduce(TimeResponse(times, values), 2)
    assert np.linalg.eigvals(result.model.A)[0] == pytest.approx(-1 + 300j, abs=0.02)
    assert result.report["errors"]["peak_time"] == times[12_345]


def test_a_jump_or_an_offset_as_the_record_shows():
    times = np.linspace(0, 8, 81)
    values = 2 - np.expm1(-times)
    result = mor_cli.reduce(TimeResponse(times, values, offset="start"), 1)
    assert (result.model.D.item(), result.report["data"]["offset"]) == (0, [[2]])
    for data in (TimeResponse(times, values, offset=0), TimeResponse(np.append(-1, times), np.append(5, values + 5))):
        assert mor_cli.reduce(data, 1).model.D.item() == pytest.approx(2)


@pytest.mark.parametrize(("end", "is_early"), [(2, True), (30, False)])
def test_a_clean_record_that_ends_early_still_shows_its_steady_state(end, is_early):
    result = mor_cli.reduce(TimeResponse(TIMES[end >= TIMES], CURVE[end >= TIMES], kind="thermal"), 2)
    assert (gain(result.model), result.report["warnings"]) == (pytest.approx(1.5), [])
    assert ("before it settles" in str(result.report["notes"])) == is_early


@pytest.mark.parametrize("seed", [1977, 3000])
def test_a_fit_that_levels_off_early_does_not_vouch_for_a_noisy_record(seed):
    """The slowest term is lost in the noise, and the fit without it ends a fifth too low."""
    trial = run_trial(seed, family="thermal curve")
    assert trial.verdict == "refused"
    assert "before it settles" in trial.detail


def test_a_thermal_fit_has_positive_terms_even_where_others_would_do_better():
    data = TimeResponse(TIMES, CURVE + 0.5 * np.expm1(-TIMES / 0.3) * 0.4, kind="thermal")
    positive, free = (mor_cli.reduce(data, 3, passive=passive) for passive in (None, False))
    assert np.all(positive.model.B.ravel() * positive.model.C.ravel() > 0)
    assert free.report["objective"]["error"] < 1e-6 < 1e-2 < positive.report["objective"]["error"]


def test_a_check_holds_any_model_to_the_record():
    data = TimeResponse(TIMES, CURVE, kind="thermal")
    early = StateSpace(np.diag([-100, -0.5]), [30 * 1.2, 0.6 - 0.03], [1, 1])
    checked = mor_cli.check(data, early, max_error=0.1)
    assert not checked.passed
    assert checked.report["objective"]["error"] == pytest.approx(
        abs(response_of(early, TIMES).ravel() / CURVE - 1).max()
    )


@pytest.mark.parametrize(
    ("options", "code", "phrase"),
    [
        (("--method", "hankel"), 2, "does not apply"),
        (("--band", "0:1"), 2, "does not apply"),
        (("--step-size", "1,2"), 2, "--step-size"),
        (("--step-size", "0"), 2, "other than 0"),
        (("--step-size", "-1"), 3, "does not go the way of its step"),
        (("--dt", 1), 2, "drop --dt"),
    ],
)
def test_what_does_not_apply_is_refused(mor, options, code, phrase):
    assert mor("reduce", written("t,Zth", TIMES, CURVE), "--order", 2, *options).refuses(code, phrase)


def test_a_twin_builder_folder_with_its_own_times_and_sizes():
    Path("rom").mkdir()
    Path("rom/Input_PortNames.txt").write_text("chip a\tchip b\t\nprobe\t\n")
    Path("rom/Input_StepInputValues.txt").write_text("2\t10\t\n")
    for name, times, size in (("chip a", np.linspace(0, 20, 201), 2 * 3), ("chip b", np.linspace(0, 20, 401), 10 * 7)):
        table = np.column_stack([1e3 * times, 300 - size * np.expm1(-times)])
        np.savetxt(f"rom/{name}.probe.out", table, header="Time [ms]\nprobe [K]", comments="")
    data = mor_cli.load("rom")
    assert (data.input_names, data.output_names) == (("chip a", "chip b"), ("probe [K]",))
    assert gain(mor_cli.reduce(data, 1).model) == pytest.approx(np.array([[3, 7]]), rel=1e-4)
    Path("rom/chip a.probe.out").unlink()
    with pytest.raises(mor_cli.InputError, match=r"chip a\.probe\.out is missing"):
        mor_cli.load("rom")


@pytest.mark.parametrize(("name", "least_squares"), [("ff300", 0.0068), ("skm400", 0.032), ("gs66506", 0.020)])
def test_datasheet_curves(collection, name, least_squares):
    data = mor_cli.load(collection / "transients" / f"zth_{name}.csv")
    assert abs(response_of(mor_cli.reduce(data, 4).model, data.times) / data.values - 1).max() < least_squares


def test_twin_builders_own_folder(collection):
    data = mor_cli.load(collection / "transients" / "twin_builder")
    residual = 295.15 + response_of(mor_cli.reduce(data, 4).model, data.times) * [6.37e7, 2] - data.values
    assert np.sqrt(np.mean(residual**2)) == pytest.approx(3.13e-3, abs=1e-5)


def test_a_cooling_curve_loses_its_switching_and_its_offset(collection):
    data = mor_cli.load(collection / "transients" / "mosfet_cooling.txt", read_as="step")
    result = mor_cli.reduce(data, 6, passive=True)
    assert 2e-5 < data.times[0] < 1e-4
    assert gain(result.model) == pytest.approx(0.60685 - 0.5930, rel=0.02)
    assert result.report["errors"]["rms"] < 4e-5


def test_a_fluent_monitor_is_timed_by_its_flow_time():
    rows = "".join(f"{k} {1 - 0.5**k} {0.1 * k * k}\n" for k in range(9))
    Path("flow.out").write_text(f'"flow"\n"Time Step" "flow etc.."\n("Time Step" "flow" "flow-time")\n{rows}')
    record = mor_cli.load("flow.out", read_as="step")
    assert record.output_names == ("flow",) and record.times == pytest.approx(0.1 * np.arange(9) ** 2)


def test_columns_of_names_and_counters_are_no_outputs():
    rows = "".join(f"{k},{k},run_0{k}|1,{k},{1 - 0.5**k}\n" for k in range(9))
    Path("log.csv").write_text(f",Unnamed: 0,Name,Time,T1\n{rows}")
    assert mor_cli.load("log.csv", read_as="step").output_names == ("T1",)


def test_the_times_of_a_clock_ask_for_the_time_of_the_step():
    Path("log.csv").write_text("time,y\n" + "".join(f"{1.7e9 + k},{1 - 0.5**k}\n" for k in range(9)))
    with pytest.raises(mor_cli.InputError, match="--step-time 1700000000"):
        mor_cli.load("log.csv", read_as="step")
    assert mor_cli.load("log.csv", read_as="step", step_time=1.7e9).times[-1] == 8


def test_a_sensor_curve_is_not_passed_off_as_a_thermal_impedance():
    rows = "".join(f"{k + 1},{0.6 - 0.01 * 0.5**k}\n" for k in range(12))
    Path("volts.csv").write_text(f"time,Usens [V]\n{rows}")
    with pytest.raises(mor_cli.InputError, match="are in V"):
        mor_cli.load("volts.csv", read_as="thermal")
    Path("bare.csv").write_text(rows)
    assert gain(mor_cli.reduce(mor_cli.load("bare.csv", read_as="thermal"), 1).model) == pytest.approx(0.02)


def test_many_samples_at_time_zero():
    times = np.append(np.zeros(12), np.linspace(0.1, 20, 200))
    values = 1 - np.exp(-times / 3) * np.cos(times)
    poles = np.linalg.eigvals(mor_cli.reduce(TimeResponse(times, values), 2).model.A)
    assert np.sort_complex(poles) == pytest.approx([-1 / 3 - 1j, -1 / 3 + 1j])


def test_two_real_poles_are_not_left_as_a_pair():
    assert run_trial(1118, family="step record").verdict == "right"
