"""Other ports for the same circuit, against the textbook's formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import mor_cli
from mor_cli import MeasuredResponse, StateSpace
from mor_cli.models.base import with_labels
from mor_cli.models.port_conversion import converted_model, loaded, of_kind
from mor_cli.models.ports import Ports
from tests.generators import stable_model
from tests.references import response


def as_impedance(model):
    return with_labels(model, ports=Ports.alike("impedance", model.D.shape))


@pytest.mark.parametrize("storage", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("has_feedthrough", [True, False])
def test_a_model_through_each_kind_of_port_and_back(storage, has_feedthrough):
    random = stable_model(1, with_e=True)
    model = as_impedance(StateSpace(storage(random.A), random.B, random.C, has_feedthrough * random.D, random.E))
    Z, roots = response(model, 0.7), np.diag(np.sqrt([3.0, 40.0]))
    S = np.linalg.inv(roots) @ (Z - roots**2) @ np.linalg.inv(Z + roots**2) @ roots
    for ports, expected in ((("scattering", (3.0, 40.0)), S), (("admittance",), np.linalg.inv(Z))):
        other = converted_model(model, of_kind(model.ports, *ports))
        assert_allclose(response(other, 0.7), expected, rtol=1e-10)
        assert_allclose(response(converted_model(other, model.ports), 0.7), Z, rtol=1e-9)


def test_ports_that_touch_every_state_leave_a_sparse_model_sparse():
    size = 200
    model = as_impedance(StateSpace(sparse.diags_array(-1.0 - np.arange(size)), np.ones((size, 1)), np.ones((1, size))))
    other, Z = converted_model(model, loaded(model.ports, 2.0)), np.sum(1 / (1j + 1 + np.arange(size)))
    assert other.A.nnz < 4 * size
    assert_allclose(response(other, 1.0), (Z - 2) / (Z + 2))


def test_scattering_data_are_read_as_the_parameters_that_are_named(mor):
    frequencies = np.geomspace(1e3, 1e9, 40)
    Z = 0.01 + 1 / (1e-6j * frequencies)
    through = (100 / (Z + 100))[:, None, None]
    S = np.eye(2) + through * np.array([[-1, 1], [1, -1]])
    mor_cli.save(MeasuredResponse(frequencies, S, kind="scattering"), "series.s2p")
    data = mor_cli.load("series.s2p", port_kind="admittance")
    assert data.ports.kind == "admittance"
    assert_allclose(data.values[:, 0, 1], -1 / Z, rtol=1e-6)
    assert mor("info", "series.s2p", "--port-kind", "impedance").refuses(2, "no impedance matrix", "admittance")
