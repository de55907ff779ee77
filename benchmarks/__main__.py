"""python -m benchmarks [PART ...]: measure pfsgd beside its peers, and print Markdown tables."""

import argparse
import importlib.metadata
import os
import platform
import subprocess
import sys
import time
from pathlib import Path

from llvmlite import binding

from benchmarks.measuring import ROOT
from pfsgd_runtime.settings import thread_count

# Each part, with the peers that it needs.
PARTS = {
    "scalar": (),
    "jax": ("jax",),
    "loop": ("casadi", "do_mpc"),
    "peers": ("casadi",),
    "crocoddyl": ("casadi", "libcrocoddyl"),
    "filter": ("particles", "joblib"),
    "fit": ("statsmodels",),
    "measles": ("pypomp",),
    "threads": (),
    "startup": ("jax", "scipy"),
    "latency": (),
    "growth": (),
    "vectors": (),
    "limit": (),
    "constrained": ("casadi",),
    "policy": (),
    "against": (),
}
_INSTALL = (
    'pip install -e ".[bench]" pypomp "libcrocoddyl[build]" && pip install --no-deps particles'
)
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def describe_machine(peers: list[str]) -> None:
    versions = [f"{name} {importlib.metadata.version(name)}" for name in ["numba", "numpy", *peers]]
    cpu = f"{binding.get_host_cpu_name()}, {thread_count(None)} cores, {platform.system()}"
    print(f"{cpu}; Python {platform.python_version()}, {', '.join(versions)}")


def run_part(part: str, checkout: Path | None) -> bool:
    """A process each, so that no peer's threads or memory disturb another part."""
    print(f"\n## {part}", flush=True)
    command = [sys.executable, "-m", f"benchmarks.parts.{part}"]
    if part == "against":
        command.append(str(checkout))
    environment = os.environ | _ONE_THREAD
    return subprocess.run(command, cwd=ROOT, env=environment, check=False).returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(PARTS)}")
    parser.add_argument("--checkout", type=Path, help="the other copy of pfsgd, for `against`")
    options = parser.parse_args()
    checkout = options.checkout and options.checkout.resolve()
    parts = options.parts or [part for part in PARTS if checkout or part != "against"]
    if "against" in parts and not (checkout and (checkout / "runtime" / "pfsgd_runtime").is_dir()):
        parser.error("`against` needs --checkout PATH, the top folder of another copy of pfsgd")
    if unknown := [part for part in parts if part not in PARTS]:
        parser.error(f"no part is called {unknown[0]!r}; choose from: {', '.join(PARTS)}")
    peers = sorted({peer for part in parts for peer in PARTS[part]})
    if missing := [peer for peer in peers if not any(importlib.metadata.distributions(name=peer))]:
        parser.error(f"{', '.join(missing)} not installed; run: {_INSTALL}")
    describe_machine(peers)
    start = time.perf_counter()
    failed = [part for part in parts if not run_part(part, checkout)]
    print(f"\nThis took {time.perf_counter() - start:.0f} s.")
    if failed:
        sys.exit(f"These parts failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
