import json

import pytest
from typer.testing import CliRunner

from pfsgd_compile.cli.app import app


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


@pytest.fixture
def pfsgd(tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder, and insist on its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, exits=0):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == exits, result.output
        return result

    return run


@pytest.fixture
def pfsgd_json(pfsgd):
    def run(*arguments, exits=0):
        return json.loads(pfsgd(*arguments, "--json", exits=exits).stdout, parse_constant=refuse)

    return run


@pytest.fixture
def dubins_text(pfsgd):
    """The Dubins file. A variation on it shares its compiled kernels."""
    return pfsgd("examples", "dubins").stdout
