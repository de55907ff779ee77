"""Set up .venv beside this file, then run the demo or the tests.

    python bootstrap.py demo [OPTIONS]   steer the Dubins car, and draw it in out/dubins
    python bootstrap.py test [OPTIONS]   run the tests

Options go to `pfsgd run` or to pytest. Only the first use needs the network.
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PFSGD = [PYTHON, "-m", "pfsgd_compile"]


def run(*command: object, **options: object) -> int:
    return subprocess.call([str(part) for part in command], cwd=ROOT, **options)


def has_pip() -> bool:
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return PYTHON.exists() and run(PYTHON, "-m", "pip", "--version", **quiet) == 0


def create_environment() -> list:
    """Make .venv if need be, and return the command that runs pip on it."""
    if has_pip() or (run(sys.executable, "-m", "venv", VENV) == 0 and has_pip()):
        return [PYTHON, "-m", "pip"]
    # Debian's Python cannot put pip in an environment, but its own pip can fill one.
    print("Trying again, with this Python's own pip.", file=sys.stderr)
    if run(sys.executable, "-m", "venv", "--without-pip", VENV) != 0:
        sys.exit(f"cannot create {VENV}; check that this folder is writable")
    return [sys.executable, "-m", "pip", "--python", PYTHON]


def install(extra: str) -> None:
    """Install the checkout, unless it is there already with the same dependencies."""
    wanted = hashlib.sha256(os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if PYTHON.exists() and any((VENV / f"{each}-{wanted}").exists() for each in (extra, "dev")):
        return
    print(f"Installing pfsgd and its dependencies in {VENV}", file=sys.stderr, flush=True)
    project = ".[dev]" if extra == "dev" else "."
    flags = ["--quiet", "--disable-pip-version-check", "--editable"]
    if run(*create_environment(), "install", *flags, project) != 0:
        sys.exit("pip failed, as it says above; mend that and run this command again")
    (VENV / f"{extra}-{wanted}").touch()


def demo(options: list) -> int:
    install("base")
    return run(*PFSGD, "run", "dubins", "--out", Path("out", "dubins"), *options)


def test(options: list) -> int:
    install("dev")
    # Compile the runtime once, where each of the test workers would do it for itself.
    run(*PFSGD, "run", "dubins", stdout=subprocess.DEVNULL)
    return run(PYTHON, "-m", "pytest", "--numprocesses", "2", "--dist", "loadfile", *options)


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036 - this is what tells a user of an older one
        sys.exit(f"pfsgd needs Python 3.11 or later, and this is {sys.version.split()[0]}")
    if sys.argv[1:2] not in (["demo"], ["test"]):
        sys.exit(__doc__)
    try:
        sys.exit({"demo": demo, "test": test}[sys.argv[1]](sys.argv[2:]))
    except KeyboardInterrupt:
        sys.exit(130)
