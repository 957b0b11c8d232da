import pytest
from hypothesis import settings

from benchmarks.paper.printed import table3_certificate, tables
from monoenv.__main__ import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def paper_tables():
    return tables()


@pytest.fixture(scope="session")
def table3():
    return table3_certificate()


@pytest.fixture
def cli(capsys):
    """Run a command line in this process, and return its exit code, stdout and stderr."""

    def run(*words):
        capsys.readouterr()
        code = main([str(word) for word in words])
        return (code, *capsys.readouterr())

    return run
