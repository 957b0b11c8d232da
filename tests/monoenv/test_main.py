import sys

import pytest
import typer

from synthesis.commands import verify


@pytest.mark.parametrize(
    "failure", [ZeroDivisionError("oops"), MemoryError(), typer.Abort(), SystemExit("oops")]
)
def test_a_failure_never_exits_as_a_no(cli, monkeypatch, failure):
    def command():
        raise failure

    monkeypatch.setattr(verify, "verify", command)
    code, _, errors = cli("verify")
    assert code == 4 and errors and "Traceback" not in errors


def test_code_that_exits_with_1_does_not_say_no(cli, monkeypatch):
    monkeypatch.setattr(verify, "verify", lambda: sys.exit(1))
    assert cli("verify")[0] == 4


def test_the_traceback_is_shown_on_request(cli, monkeypatch):
    monkeypatch.setattr(verify, "verify", lambda: 1 / 0)
    monkeypatch.setenv("MONOENV_DEBUG", "1")
    code, _, errors = cli("verify")
    assert code == 4 and "Traceback" in errors
