import json
import textwrap

import pytest
from typer.testing import CliRunner

from pfsgd_compile.cli.app import app


@pytest.fixture
def study_file(tmp_path):
    def write(text, name="study.yaml"):
        path = tmp_path / name
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return path

    return write


@pytest.fixture
def run_study(tmp_path):
    """Run the command. The result also has `summary`, and the `folder` that it wrote."""

    def run(*arguments, out="out", exits=0):
        folder = tmp_path / out
        result = CliRunner().invoke(app, ["study", *map(str, arguments), "--out", str(folder)])
        assert isinstance(result.exception, SystemExit | None), result.exception
        assert result.exit_code == exits, result.output
        result.folder, summary = folder, folder / "summary.json"
        result.summary = json.loads(summary.read_text("utf-8")) if summary.exists() else None
        return result

    return run
