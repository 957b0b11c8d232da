import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import benchmarks
import monoenv
from monoenv.__main__ import main
from synthesis import certify

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def paper_tables():
    return tomllib.loads((Path(benchmarks.__file__).parent / "paper_tables.toml").read_text())


@pytest.fixture(scope="session")
def table3(paper_tables):
    """The certificate of the paper's Table III."""
    scenario, table = monoenv.load_scenario("traffic"), paper_tables["table3"]
    columns = {name: row.split() for name, row in table["lights"].items()} | table["meters"]
    named = [{name: column[k] for name, column in columns.items()} for k in range(8)]
    controls = np.array([scenario.system.controls.from_names(control) for control in named])
    return certify(scenario, controls[:3], controls[3:])


@pytest.fixture
def cli(capsys):
    """Run a command line in this process, and return its exit code, stdout and stderr."""

    def run(*words):
        capsys.readouterr()
        code = main([str(word) for word in words])
        return (code, *capsys.readouterr())

    return run
