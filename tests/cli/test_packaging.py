"""The wheel, and the script behind the README's two commands."""

import os
import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.build import build_wheel

ROOT = Path(__file__).parents[2]


def test_the_wheel_runs_the_demo_away_from_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    site = tmp_path / "site"
    zipfile.ZipFile(tmp_path / build_wheel(str(tmp_path))).extractall(site)
    packages = sorted(path for path in site.iterdir() if path.suffix != ".dist-info")
    assert [package.name for package in packages] == ["pfsgd_compile", "pfsgd_runtime"]
    assert all((package / "py.typed").exists() for package in packages)
    assert (site / "pfsgd_compile/problem.schema.json").exists()

    # Only the wheel's copy of the problem has this name.
    shipped = site / "pfsgd_compile/problems/dubins.yaml"
    shipped.write_bytes(shipped.read_bytes().replace(b"name: dubins", b"name: shipped"))
    command = [sys.executable, "-m", "pfsgd_compile", "run", "dubins"]
    printed = subprocess.check_output(
        command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}
    )
    assert printed.startswith(b"shipped: 1 run of 50 steps")


@pytest.fixture
def bootstrap(tmp_path, monkeypatch):
    """`install` in a scratch checkout, the commands that it ran, and the word that fails one."""
    (tmp_path / "bootstrap.py").write_bytes((ROOT / "bootstrap.py").read_bytes())
    (tmp_path / "pyproject.toml").write_text("one")
    script, commands, failing = runpy.run_path(str(tmp_path / "bootstrap.py")), [], set()

    def call(command, **_):
        commands.append(command)
        script["PYTHON"].parent.mkdir(parents=True, exist_ok=True)
        script["PYTHON"].touch()
        return int(bool(failing & set(command)))

    monkeypatch.setattr(subprocess, "call", call)
    return script["install"], commands, failing


def test_bootstrap_needs_the_network_only_when_the_dependencies_change(bootstrap, tmp_path):
    install, commands, _ = bootstrap
    for extra in ("base", "base", "dev", "dev", "base"):
        install(extra)
    (tmp_path / "pyproject.toml").write_text("two")
    for extra in ("dev", "base"):
        install(extra)
    assert [c[-1] for c in commands if "install" in c] == [".", ".[dev]", ".[dev]"]


def test_bootstrap_tries_a_failed_install_again(bootstrap):
    install, commands, failing = bootstrap
    failing.add("install")
    with pytest.raises(SystemExit, match="pip failed"):
        install("base")
    failing.clear()
    install("base")
    assert sum("install" in command for command in commands) == 2
