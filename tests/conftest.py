import gc
import json
import os
from dataclasses import dataclass
from pathlib import Path

import jsonschema
import pytest
from click.testing import CliRunner
from threadpoolctl import threadpool_limits

import mor_cli
from mor_cli.commands import main
from mor_cli.reports import report_schema
from mor_cli.runtime.resources import reuse_freed_memory
from tests.generators import stable_model

SCHEMA = report_schema()
VALIDATOR = jsonschema.validators.validator_for(SCHEMA)(SCHEMA)


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def report(self):
        """Every report that a test reads is held to strict JSON and to the schema."""
        assert self.code in (0, 1), self.err
        report = json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))
        VALIDATOR.validate(report)
        assert set(report) <= set(SCHEMA["properties"])
        return report

    @property
    def text(self):
        """The summary on one line, since it is wrapped to the screen."""
        return " ".join(self.out.split())

    def refuses(self, code, *phrases):
        assert self.code == code, self.err
        assert self.err.count("rror: ") == 1, self.err
        for phrase in phrases:
            assert phrase in self.err
        return True


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def parsing_in_process(request, monkeypatch):
    """Forking a worker that has grown to gigabytes takes longer than most tests. Those about reading files still do."""
    if request.path.relative_to(Path(__file__).parent).parts[0] in ("pipeline", "reducers", "judge", "reports"):
        for module in ("files", "registry"):
            monkeypatch.setattr(f"mor_cli.formats.{module}.isolated", lambda parse, size: parse())


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The tests already run in parallel. The variable reaches the processes that they start."""
    import scipy.linalg  # noqa: F401

    with threadpool_limits(1), pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        yield


@pytest.fixture(autouse=True, scope="session")
def memory_settings():
    """As in the `mor` process. Each collection would walk the objects of every imported library."""
    reuse_freed_memory()
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def mor():
    def run(*arguments):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert "a fault in mor" not in result.stderr, result.stderr
        return Ran(result.exit_code, result.stdout, result.stderr)

    return run


@pytest.fixture
def model_file():
    mor_cli.save(stable_model(0), "model.mat")
    return Path("model.mat")


@pytest.fixture
def collection():
    folder = os.environ.get("MOR_TEST_MODELS")
    if not folder:
        pytest.skip("set MOR_TEST_MODELS to the folder of benchmark models (see docs/developing.md)")
    return Path(folder)


@pytest.fixture
def peers(collection):
    """Peers' values by topic, and a loader for the models that they name."""
    folder = os.environ.get("MOR_TEST_REFERENCES")
    if not folder:
        pytest.skip("set MOR_TEST_REFERENCES to the folder with references.json (see docs/developing.md)")

    def model(name):
        return mor_cli.load(Path(folder) / name if name.endswith(".mat") else collection / f"{name}.mat")

    return json.loads((Path(folder) / "references.json").read_text()), model


@pytest.fixture
def inputs():
    return Path(__file__).parent / "inputs"


@pytest.fixture
def expected(inputs):
    return json.loads((inputs / "expected.json").read_text())
