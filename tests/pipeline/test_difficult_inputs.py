"""The small models of every kind in tests/inputs, which have one difficulty each."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose


@pytest.mark.parametrize("name", json.loads((Path(__file__).parents[1] / "inputs" / "expected.json").read_text()))
def test_each_difficult_input_gives_its_values_and_reduces(name, mor, inputs, expected):
    report, wanted = mor("hsv", inputs / name, "--json").report, expected[name]
    assert report["unstable_order"] == wanted.get("unstable_order", 0)
    for key in {"hsv", "noncausal_hsv"} & set(wanted):
        pairs = (
            zip(report[key], wanted[key], strict=True) if name.startswith("periodic") else [(report[key], wanted[key])]
        )
        for found, values in pairs:
            assert_allclose(found, np.pad(values, (0, len(found) - len(values))), rtol=1e-8, atol=1e-13)
    reduced = mor("reduce", inputs / name, "--rtol", 0.2, "-o", "out.h5", "--json").report
    checked = mor(
        "check", inputs / name, "out.h5", "--max-error", 1.001 * reduced["errors"]["hinf"] + 1e-12, "--json"
    ).report
    assert checked["passed"]
    assert checked["errors"]["hinf"] == pytest.approx(reduced["errors"]["hinf"], rel=1e-8, abs=1e-12)
