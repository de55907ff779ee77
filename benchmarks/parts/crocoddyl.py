"""The gallery's closed loops beside Crocoddyl, measured as `peers` measures CasADi.

python -m benchmarks.parts.crocoddyl [NAME ...] takes only those problems.
"""

import sys

from benchmarks.gallery.catalogue import model_of
from benchmarks.parts.peers import NAMES, compare_all
from benchmarks.peers.casadi_stages import Stages
from benchmarks.peers.crocoddyl_mpc import CrocoddylPlanner
from benchmarks.peers.steering import Planner


def _warm_starts(stages: Stages) -> dict[str, Planner]:
    return {
        "shifted": CrocoddylPlanner(stages, rolls_out=False),
        "rolled out": CrocoddylPlanner(stages, rolls_out=True),
    }


if __name__ == "__main__":
    names = sys.argv[1:] or [name for name in NAMES if not model_of(name).has_limits]
    compare_all("Crocoddyl", _warm_starts, names)
