import os

import pytest
from hypothesis import HealthCheck, settings

import nccs_cli
from nccs_cli.cli.app import run
from nccs_cli.screening.checks.doubts import Checks
from tests.support import Outcome, measured

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("NCCS_STORE", raising=False)
    yield
    os.environ.pop("POLARS_MAX_THREADS", None)


@pytest.fixture
def nccs(capfd):
    """Run a command line in this process."""

    def invoke(*arguments):
        capfd.readouterr()
        code = run(list(map(os.fspath, arguments)))
        return Outcome(code, *capfd.readouterr())

    return invoke


@pytest.fixture
def _without_checks(monkeypatch):
    """For tests that repeat a small selection very often. Checks never change the picks."""
    monkeypatch.setattr("nccs_cli.workflows.select.check", lambda *_: Checks())


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    """A stored bundle for y >= 1, with the features a, b and c."""
    path = tmp_path_factory.mktemp("model") / "model.nccs"
    return nccs_cli.fit(measured(1500), response="y", target=">=1", id="id", bundle=path)


@pytest.fixture
def select(nccs, model):
    """`nccs select` with that bundle."""
    return lambda *arguments: nccs("select", "--bundle", model.path, *arguments)


@pytest.fixture
def candidates(tmp_path):
    """200 candidates, also saved as candidates.csv."""
    frame = measured(200, seed=1).drop("y")
    frame.write_csv(tmp_path / "candidates.csv")
    return frame
