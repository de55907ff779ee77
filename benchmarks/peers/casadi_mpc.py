"""Model predictive control of any problem in CasADi, compiled by gcc and warm-started.

A solver's horizon is fixed, so each step has its own. They share one compiled stage, with its exact
sparse derivatives, so gcc's work does not grow with the horizon.
"""

from typing import Any

import casadi as ca
import numpy as np

from benchmarks.peers import gcc
from benchmarks.peers.casadi_stages import Stages

TOLERANCE = 1e-3
# Fatrop never returns once a plan diverges far enough, so a slow warm start is given up early.
COLD_ITERATIONS, WARM_ITERATIONS = 300, 30
_COLD = {"print_level": 0, "tol": TOLERANCE, "max_iter": COLD_ITERATIONS}
_WARM = _COLD | {"mu_init": 1e-4, "bound_push": 1e-4, "max_iter": WARM_ITERATIONS}
_QRQP = {"print_header": False, "print_iter": False, "print_info": False, "error_on_fail": False}
_SQP = {"print_header": False, "print_iteration": False, "print_status": False, "max_iter": 20}
_SQP |= {"qpsol": "qrqp", "qpsol_options": _QRQP, "tol_pr": TOLERANCE, "tol_du": TOLERANCE}
METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "cold": ("fatrop", {"fatrop": _COLD}),
    "Fatrop": ("fatrop", {"fatrop": _WARM}),
    "SQP": ("sqpmethod", _SQP),
}
# What each solver asks of a programme
_HESSIAN = "hess:gamma:x:x"
_CALLS = {
    "fatrop": {
        "nlp_f": ["f"],
        "nlp_g": ["g"],
        "nlp_grad_f": ["grad:f:x"],
        "nlp_jac_g": ["g", "jac:g:x"],
        "nlp_hess_l": ["grad:gamma:x", _HESSIAN],
    },
    "sqpmethod": {
        "nlp_fg": ["f", "g"],
        "nlp_jac_fg": ["f", "grad:f:x", "g", "jac:g:x"],
        "nlp_hess_l": [_HESSIAN],
    },
}


def _inputs(outputs: list[str]) -> list[str]:
    return ["x", "p", "lam:f", "lam:g"][: 4 if _HESSIAN in outputs else 2]


class Programmes:
    """The programme for each horizon. Its variables are z0, u0, z1, u1, ..., zN."""

    def __init__(self, stages: Stages) -> None:
        self.stages, names = stages, {}
        code = ca.CodeGenerator("stages")
        for plugin, calls in _CALLS.items():
            for call, outputs in calls.items():
                names[plugin, call] = [f"{plugin}_{call}_{kind}" for kind in ("stage", "last")]
                for name, part in zip(
                    names[plugin, call], (stages.stage, stages.last), strict=True
                ):
                    made = part.factory(name, _inputs(outputs), outputs, {"gamma": ["f", "g"]})
                    given = made.sx_in()
                    code.add(ca.Function(name, given, ca.cse(made.call(given))))
        library = ca.Importer(str(gcc.library(code.dump())), "dll")
        self.compiled = {key: [ca.external(n, library) for n in own] for key, own in names.items()}

    def function(self, plugin: str, call: str, steps: int) -> ca.Function:
        """One of `_CALLS` for a whole horizon, put together from the stages' own."""
        outputs, (stage, last) = _CALLS[plugin][call], self.compiled[plugin, call]
        (stride, rows), width = (len(self.stages.size), len(self.stages.equal)), self.stages.width
        x = ca.MX.sym("x", steps * stride + width)
        p = ca.MX.sym("p", (steps + 1) * stage.numel_in(1))
        lam_f, lam_g = ca.MX.sym("f"), ca.MX.sym("g", steps * rows + len(self.stages.equal_last))
        given = [x, p, lam_f, lam_g][: stage.n_in()]
        head, tail = [], []
        for k, whole in enumerate(given):
            cut = steps * stage.numel_in(k)
            parts = [whole] * 2 if whole is lam_f else ca.vertsplit(whole, [0, cut, whole.numel()])
            head.append(whole if whole is lam_f else parts[0].reshape((-1, steps)))
            tail.append(parts[1])
        # Each gap is the next z less the stage's prediction of it.
        n, j = np.divmod(np.arange(steps * width), width)
        places = (n * rows + j).tolist(), ((n + 1) * stride + j).tolist()
        following = ca.DM(ca.Sparsity.triplet(lam_g.numel(), x.numel(), *places), 1)
        linear = {"g": following @ x, "jac:g:x": following, "grad:gamma:x": following.T @ lam_g}
        results = []
        for k, (name, blocks, end) in enumerate(
            zip(outputs, stage.map(steps).call(head), last.call(tail), strict=True)
        ):
            if name == "f":
                result = ca.sum2(blocks) + end
            elif name in ("jac:g:x", _HESSIAN):
                diagonal = ca.diagcat(*[stage.sparsity_out(k)] * steps)
                result = ca.diagcat(ca.sparsity_cast(blocks, diagonal), end)
            else:
                result = ca.densify(ca.vertcat(ca.vec(blocks), end))
            results.append(result + linear[name] if name in linear else result)
        return ca.Function(call, given, results)

    def solver(self, method: str, steps: int) -> ca.Function:
        stages, (plugin, options) = self.stages, METHODS[method]
        cache = {call: self.function(plugin, call, steps) for call in _CALLS[plugin]}
        options = options | {"cache": cache, "print_time": False, "show_eval_warnings": False}
        options |= {"calc_f": False, "calc_g": False, "calc_lam_p": False}
        if plugin == "fatrop":
            rows, controls = len(stages.equal) - stages.width, len(stages.size) - stages.width
            options |= {
                "structure_detection": "manual",
                "N": steps,
                "nx": [stages.width] * (steps + 1),
                "nu": [controls] * steps + [0],
                "ng": [rows] * steps + [len(stages.equal_last)],
            }
        values = cache.get("nlp_fg") or self.function("sqpmethod", "nlp_fg", steps)
        x, p = values.mx_in()
        f, g = values(x, p)
        # After a solve, Fatrop's interface asks this for f and g, which nothing here reads.
        unread = [ca.MX(*like.shape) for like in (f, g, x, p)]
        multipliers = ca.MX.sym("f"), ca.MX.sym("g", g.numel())
        cache["nlp_grad"] = ca.Function("nlp_grad", [x, p, *multipliers], unread)
        return ca.nlpsol("planner", plugin, {"x": x, "p": p, "f": f, "g": g}, options)


class _Window:
    """One step's solver. It reads and writes the ends of the planner's arrays, and copies none."""

    def __init__(self, planner: "CasadiPlanner", method: str, step: int) -> None:
        stages, steps = planner.stages, planner.stages.model.steps - step
        self.solver = planner.programmes.solver(method, steps)
        self.buffer: Any  # its stubs lack the forms that take a memoryview
        self.buffer, self._solve = self.solver.buffer()
        x, g = slice(step * len(stages.size), None), slice(step * len(stages.equal), None)
        equal = np.append(np.tile(stages.equal, steps), stages.equal_last)
        self.given = {
            "x0": planner.x[x],
            "lam_x0": planner.lam_x[x],
            "lam_g0": planner.lam_g[g],
            "p": np.column_stack([step + np.arange(steps + 1), stages.covariances[: steps + 1]]),
            "lbx": np.resize(stages.lower, len(planner.x[x])),
            "ubx": np.resize(stages.upper, len(planner.x[x])),
            "lbg": np.where(equal, 0, -np.inf),
            "ubg": np.zeros(len(equal)),
        }
        self.given["ubg"][stages.width : len(stages.equal)] = 1e3  # the start is past changing
        self.start, self.low, self.high = (
            self.given[name][: stages.width] for name in ("x0", "lbx", "ubx")
        )
        for name, array in self.given.items():
            self.buffer.set_arg(self.solver.index_in(name), array.data)
        for name in ("x", "lam_x", "lam_g"):
            self.buffer.set_res(self.solver.index_out(name), self.given[f"{name}0"].data)

    def solve(self) -> bool:
        self.low[:] = self.high[:] = self.start
        self._solve()
        return bool(self.buffer.stats()["success"])


class CasadiPlanner:
    """Fatrop makes the first plan, and any at which `method` fails. If it fails too, the last
    plan stands.
    """

    def __init__(self, programmes: Programmes, method: str) -> None:
        self.programmes, self.stages = programmes, (stages := programmes.stages)
        steps, self.states = stages.model.steps, len(stages.model.states)
        # These cover all of time, so moving along them is the shift of a warm start.
        self.x, self.lam_x, self.kept = np.zeros((3, len(stages.guess)))
        self.lam_g = np.zeros(steps * len(stages.equal) + len(stages.equal_last))
        self.warm = [_Window(self, method, step) for step in range(1, steps)]
        self.cold = [_Window(self, "cold", step) for step in range(steps)]
        self.plans = self.retries = self.failures = 0

    def control(self, step: int, mean: Any) -> Any:
        stages, x = self.stages, self.x
        if step == 0:
            x[:], self.lam_x[:], self.lam_g[:] = stages.guess, 0, 0
        here = x[step * len(stages.size) :]
        here[: self.states] = mean / stages.size[: self.states]
        self.kept[:], self.plans = x, self.plans + 1
        if step == 0 or not self.warm[step - 1].solve():
            x[:], self.retries = self.kept, self.retries + (step > 0)
            if not self.cold[step].solve():
                x[:], self.lam_x[:], self.lam_g[:] = self.kept, 0, 0
                self.failures += 1
        return here[stages.width : len(stages.size)] * stages.size[stages.width :]
