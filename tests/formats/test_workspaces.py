"""A variable that bears on the model is used or refused, and any other is harmless."""

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
from numpy.testing import assert_allclose, assert_array_equal

import mor_cli
from mor_cli import InputError
from tests.references import response

SIZE = 4
K = 2 * np.eye(SIZE) - np.eye(SIZE, k=1) - np.eye(SIZE, k=-1)
M, B, C = np.diag([3.0, 2, 2, 5]), np.eye(SIZE, 1), np.eye(1, SIZE, 2)
SKEW = np.eye(SIZE, k=1) - np.eye(SIZE, k=-1)
SQUARES, SHAPES = la.eigh(K, M)
SLAB, FRAME = {"A": -K, "B": B, "C": C}, {"M": M, "K": K, "B": B, "Cp": C}
S = 0.7j


def loaded(variables, **options):
    scipy.io.savemat("model.mat", variables)
    return mor_cli.load("model.mat", **options)


def slab(E=None, outputs=C):
    return (outputs @ np.linalg.solve(S * (np.eye(SIZE) if E is None else E) + K, B)).item()


def frame(damping=0 * K, outputs=C):
    return (outputs @ np.linalg.solve(S * S * M + S * damping + K, B)).item()


# The variables, and for each way out that the message names, the response that it gives.
DOUBTS = {
    "mass": (SLAB | {"M": M, "t": 1.0}, {"E=M": slab(M), "E=1": slab()}),
    "thermal mass": (SLAB | {"M_th": M, "t": 1.0}, {"E=M_th": slab(M), "E=1": slab()}),
    "feedthrough": (SLAB | {"Dmat": 2.0, "t": 1.0}, {"D=Dmat": slab() + 2, "D=0": slab()}),
    "diameter": (FRAME | {"D": 0.05, "E": 2e11}, {"D=D": frame() + 0.05, "D=0": frame()}),
    "long name": (FRAME | {"C_rayleigh": K / 9}, {"damping=C_rayleigh": frame(K / 9), "damping=0": frame()}),
    "Kalman's H": ({"A": -K, "B": B, "H": C, "Q": M}, {"C=H": slab(), "C=0": slab(outputs=B.T)}),
    "dynamical matrix": (FRAME | {"D": np.linalg.solve(M, K)}, {"damping=0": frame()}),
    "sole square": (SLAB | {"Q": M}, {"E=Q": slab(M), "E=1": slab()}),
    "lower-case e": (SLAB | {"e": M, "t": 1.0}, {"E=e": slab(M), "E=1": slab()}),
    "lower-case d": (SLAB | {"d": 0.5}, {"D=d": slab() + 0.5, "D=0": slab()}),
    "outputs": ({"A": -K, "B": B, "Cout": C, "t": 1.0}, {"C=Cout": slab(), "C=0": slab(outputs=B.T)}),
    "damping": (FRAME | {"Cdamp": K / 9, "t": 1.0}, {"damping=Cdamp": frame(K / 9), "damping=0": frame()}),
    "gyroscopic C": ({"M": M, "K": K, "B": B, "C": K / 9 + SKEW}, {"damping=C": frame(K / 9 + SKEW, B.T)}),
    "two dampings": (FRAME | {"D": M / 7, "C": K / 9}, {"damping=D": frame(M / 7), "damping=C": frame(K / 9)}),
    "sign of K": (FRAME | {"K": -K}, {"K=-K": frame()}),
    "some delay": (SLAB | {"Delay": 2.5}, {"Delay=0": slab()}),
    "delayed input": (SLAB | {"A_delay_1": -K / 4, "B_delay_1": B, "StateDelay": 0.1}, {"StateDelay=0": slab()}),
    "delayed output": (SLAB | {"C_delay": C}, {"StateDelay=0": slab()}),
    "offset": (SLAB | {"InputOffset": 1.0, "OutputOffset": [1.0, 2.0]}, {"OutputOffset=0": slab()}),
    "names": (SLAB | {"InputName": np.array(["a", "b"], object)}, {"InputName=0": slab()}),
}


@pytest.mark.parametrize("case", DOUBTS)
def test_a_variable_that_may_bear_on_the_model_is_asked_about(case):
    variables, ways_out = DOUBTS[case]
    with pytest.raises(InputError) as refusal:
        loaded(variables)
    for option, wanted in ways_out.items():
        assert f"--var {option}" in str(refusal.value)
        assert response(loaded(variables, var=option), S.imag).item() == pytest.approx(wanted)


DESIGN = {"Q": M, "R": 1.0, "K": C, "L": B, "P": K, "Co": SKEW + M, "t": np.arange(9.0), "nan": np.nan * K}
NUMBERS = {"E": 210e9, "d": 0.3, "e": 2.7, "m": 5.0, "Period": 2.0, "x0": np.ones(7), "InputDelay": 0.0}
MODES = {"V": SHAPES, "D": np.diag(SQUARES), "Kr": np.diag(SQUARES), "c": 0.3, "E": 210e9, "dt": 0.01}


@pytest.mark.parametrize(
    ("variables", "wanted"),
    [
        (SLAB | DESIGN, slab()),
        (SLAB | NUMBERS | {"t": 1.0}, slab()),
        (SLAB | {"x0": np.zeros(SIZE), "M": np.eye(SIZE)}, slab()),
        ({"A": -np.linalg.solve(M, K), "B": np.linalg.solve(M, B), "C": C, "M": M, "K": K}, slab(M)),
        ({"A": -K, "B": B, "K": C, "Q": M}, slab(outputs=B.T)),
        (FRAME | MODES, frame()),
        (SLAB | {"K": C, "S": M, "E": -np.ones((SIZE, 1))}, slab()),
        (FRAME | {"A": np.linalg.solve(M, K)}, frame()),
        (FRAME | {"D": K}, frame(K)),
        (FRAME | {"A": 0.01, "e": np.ones(9), "rho": 7850.0}, frame()),
        (FRAME | {"C": K / 9, "a": 0.1, "b": 0.2}, frame(K / 9)),
        (FRAME | MODES | {"C": K / 9}, frame(K / 9)),
    ],
)
def test_unrelated_variables_are_harmless(variables, wanted):
    model = loaded({name: value for name, value in variables.items() if not (name == "c" and "C" in variables)})
    assert (model.dt, response(model, S.imag).item()) == (0, pytest.approx(wanted))


@pytest.mark.parametrize("damping", [K / 9, K / 9 + SKEW])
def test_of_m_c_and_k_alone_c_is_the_damping(damping):
    model = loaded({"M": M, "C": damping, "K": K}, force_at=[1])
    assert response(model, S.imag).item() == pytest.approx(frame(damping, B.T))


@pytest.mark.parametrize(
    "others",
    [
        {"A": np.eye(2 * SIZE, k=SIZE)},
        {"A": np.ones(7), "L": 2.0},
        {"a": np.ones((SIZE, 30)), "dt": 0.01},
        {"a": 4 * M, "b": 2 * M},
        {"A": np.linalg.solve(M, K), "V": SHAPES, "D": np.diag(SQUARES)},
        {"B": np.ones((3, 6)), "E": 2e11},
        {"V": SHAPES[:, :3], "D": np.diag(SQUARES[:3])},
        {"m": np.ones(SIZE), "k": np.ones(SIZE), "c": np.ones(SIZE), "d": np.ones(SIZE)},
        {"b": np.ones((SIZE, 1))},
        {"B": np.ones((SIZE, 2))},
    ],
)
def test_what_a_structural_script_leaves_behind_is_harmless(others):
    model = loaded({"M": M, "K": K} | others, force_at=[1])
    assert response(model, S.imag).item() == pytest.approx(frame(outputs=B.T))


def test_a_square_symmetric_b_may_be_nastrans_damping():
    variables = {"M": M, "B": K / 9, "K": K}
    with pytest.raises(InputError, match="--var damping=B"):
        loaded(variables, force_at=[1])
    model = loaded(variables, force_at=[1], var="damping=B")
    assert response(model, S.imag).item() == pytest.approx(frame(K / 9, B.T))


def test_a_file_beside_a_set_is_asked_about_as_a_variable_is():
    for name, matrix in (SLAB | {"mass": M, "results": K}).items():
        np.savetxt(f"{name}.csv", matrix, delimiter=",")
    with pytest.raises(InputError, match="--var E=mass"):
        mor_cli.load("A.csv")
    assert response(mor_cli.load("A.csv", var="E=mass"), S.imag).item() == pytest.approx(slab(M))


def test_the_units_of_datasets_are_used():
    def with_units(units, **datasets):
        with h5py.File("model.h5", "w") as file:
            file.update(datasets)
            for name, unit in units.items():
                file[name].attrs["units"] = unit
        return "model.h5"

    data = mor_cli.load(with_units({"freq": "GHz"}, freq=[1.0, 2.0], H=[1j, 2j]))
    assert_allclose(data.frequencies, [2e9 * np.pi, 4e9 * np.pi])
    record = mor_cli.load(with_units({"time": "ms"}, time=[0.0, 1, 2, 3], step_response=[0.0, 1, 2, 3]))
    assert_allclose(record.times, [0, 1e-3, 2e-3, 3e-3])
    assert mor_cli.load(with_units({"dt": "ms"}, A=K / 5, B=B, C=C, dt=5.0)).dt == pytest.approx(5e-3)
    assert loaded(SLAB | {"time_unit": "h"}).time_unit == "hours"


def test_gyroscopic_terms_need_their_speed():
    variables = FRAME | {"damping": K / 9, "G": SKEW}
    with pytest.raises(InputError, match="--var damping_speed=G --at speed="):
        loaded(variables)
    for speed in (0, 3):
        model = loaded(variables, var="damping_speed=G", at={"speed": speed})
        assert response(model, S.imag).item() == pytest.approx(frame(K / 9 + speed * SKEW))


def test_the_siblings_of_a_renamed_matrix_are_not_passed_over():
    variables, var = {"Ar": -K, "Br": B, "Cr": C, "Er": M, "B": 2 * B}, ["A=Ar", "C=Cr"]
    for option in ("B=Br", "E=Er"):
        with pytest.raises(InputError, match=f"--var {option}"):
            loaded(variables, var=var)
        var.append(option)
    assert response(loaded(variables, var=var), S.imag).item() == pytest.approx(slab(M))


@pytest.mark.parametrize("option", ["M=Cap", "damping=Cap", "num=Cap", "A_top=Cap", "time=Cap"])
def test_a_role_with_no_place_in_the_model_is_refused(option):
    with pytest.raises(InputError, match=option.partition("=")[0]):
        loaded(SLAB | {"Cap": SKEW}, var=option)


def test_a_period_is_one_in_continuous_time_unless_it_is_that_of_the_steps():
    steps = SLAB | {"A": np.dstack([K / 5, K / 6, K / 7])}
    assert loaded(steps | {"Period": 0.02}).duration == 0.02
    for more in ({"Period": 3.0}, {"Period": 0.03, "Ts": 0.01}):
        assert loaded(steps | more).period == 3


def test_a_response_takes_the_unit_and_the_reference_beside_it():
    data = {"freq": [1.0, 2.0], "S": np.reshape([0.1j, 0.2j], (1, 1, 2))}
    assert_allclose(loaded(data | {"FrequencyUnit": "rad/TimeUnit"}).frequencies, [1, 2])
    assert_allclose(loaded(data | {"FrequencyUnit": "kHz"}).frequencies, [2e3 * np.pi, 4e3 * np.pi])
    assert loaded(data | {"z0": 75.0}).ports.references == (75,)


def test_a_structure_is_converted_as_m_and_k(mor):
    scipy.io.savemat("chain.mat", {"M": M, "K": K})
    scipy.io.savemat("mounted.mat", FRAME | {"K_mount": B @ B.T})
    assert mor("convert", "chain.mat", "out.mat", "--force-at", 4, "--rayleigh", "0.5,0.25").code == 0
    assert_array_equal(scipy.io.loadmat("out.mat")["damping"], M / 2 + K / 4)
    assert mor("convert", "mounted.mat", "out.mat", "--at", "mount=3").code == 0
    assert_array_equal(scipy.io.loadmat("out.mat")["K"], K + 3 * B @ B.T)


@pytest.mark.parametrize("word", ["ltspice", "wedge", "matrices", "transient", "radians", "offset", "in-order"])
def test_a_reading_that_cannot_apply_is_refused(word):
    with pytest.raises(InputError, match=f"--read-as {word} does not apply"):
        loaded(SLAB, read_as=word)
