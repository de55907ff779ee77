import ast
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from pfsgd_runtime.native import sources

FORMS = [
    "from pfsgd_runtime.low.leaf import K",
    "from pfsgd_runtime.low.leaf import *",
    "from pfsgd_runtime.low import leaf",
    "from pfsgd_runtime.low import other as o, leaf as l  # both",
    "from pfsgd_runtime.low import (\n    other,  # (see above)\n    leaf,\n)",
    "from pfsgd_runtime.low \\\r\n    import other, \\\r\n    leaf\r\n",
    "from pfsgd_runtime.facade import K",
    "from pfsgd_runtime import facade",
    "import pfsgd_runtime.low.leaf",
    "import os, pfsgd_runtime.low.leaf as leaf",
    "import os; from . import leaf",
    "from .leaf import K",
    "from .import leaf",
    "from ..low import leaf",
    "from .. import facade",
    "def late():\n    from .leaf import K",
    "if True: import pfsgd_runtime.low.leaf",
]


@pytest.mark.parametrize("statement", FORMS)
def test_the_digest_follows_an_import_in_any_form(statement, tmp_path, monkeypatch):
    files = {
        "__init__.py": "import pfsgd_runtime.unrelated",
        "unrelated.py": "",
        "facade/__init__.py": "from ..low.leaf import K",
        "low/__init__.py": "",
        "low/other.py": "",
        "low/leaf.py": "K = 1",
        "low/user.py": statement,
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(text.encode())
    monkeypatch.setattr(sources, "_PACKAGE", str(tmp_path))
    monkeypatch.setitem(sys.modules, "user", SimpleNamespace(__file__=tmp_path / "low/user.py"))

    def digest_after_editing(name):
        (tmp_path / name).write_text(files[name] + "\nEDITED = True")
        sources._read.cache_clear()
        return sources.source_digest.__wrapped__("user")

    before = sources.source_digest.__wrapped__("user")
    assert digest_after_editing("unrelated.py") == before
    assert digest_after_editing("low/leaf.py") != before


def test_the_scan_finds_every_import_that_the_parser_does():
    for path in Path(sources.__file__).parents[1].rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        found = list(sources.imported_names(text))
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom):
                module = "." * node.level + (node.module or "")
                assert (module, [alias.name for alias in node.names]) in found, path
            elif isinstance(node, ast.Import):
                assert all((alias.name, []) in found for alias in node.names), path


def test_editing_an_imported_file_compiles_its_caller_again(tmp_path):
    package = tmp_path / "edited"
    package.mkdir()
    (package / "caller.py").write_text(
        "from pfsgd_runtime.native import jit\nfrom . import constants\n"
        "@jit\ndef answer():\n    return constants.K\n"
    )
    path = os.pathsep.join([str(tmp_path), *sys.path])
    environment = os.environ | {"PYTHONPATH": path, "PFSGD_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-B", "-c", "from edited.caller import answer; print(answer())"]
    for value in (1, 2):
        (package / "constants.py").write_text(f"K = {value}")
        done = subprocess.run(command, env=environment, capture_output=True, check=True)
        assert int(done.stdout) == value
        assert len(list((tmp_path / "cache/machine-code").iterdir())) == value
