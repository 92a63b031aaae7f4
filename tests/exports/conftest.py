import pytest


@pytest.fixture(autouse=True)
def local_compiler(monkeypatch):
    monkeypatch.setattr("mor_cli.exports.compilers.find_spec", lambda name: None)


@pytest.fixture
def faults(inputs):
    return inputs / "exports"
