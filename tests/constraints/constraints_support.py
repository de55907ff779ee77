"""Problems that several of these tests share, so that their kernels are compiled once."""

from pfsgd_compile import compile_problem

# A cart with every kind of limit. Parameters switch them on, and so compile nothing.
CART = {
    "parameters": {
        "wall": 100,
        "top_speed": 100,
        "goal": 1,
        "jerk": 1e6,
        "force": 100,
        "effort": 1,
        "haste": 0,
        "shortest": 1,
        "longest": 1,
        "v0": 0,
        "v1": 0,
    },
    "decisions": {"T": {"min": "shortest", "max": "longest"}},
    "time": {"horizon": "T", "steps": 40, "integrator": "rk4"},
    "states": {"x": 0, "v": "v0"},
    "controls": {"a": {"min": "-force", "max": "force", "rate": "jerk", "previous": 0}},
    "dynamics": {"dx": "v*dt", "dv": "a*dt"},
    "constraints": {
        "short": "x <= wall",
        "speed": "-top_speed <= v <= top_speed",
        "arrive": {"final": "x == goal"},
        "stop": {"final": "v == v1"},
    },
    "cost": {"running": "effort*a^2/2", "terminal": "haste*T"},
}


def cart(**settings):
    return compile_problem(CART).with_settings(settings)


# A point that would like to be beyond a wall. It starts in one of two places, or near them.
WALL = {
    "parameters": {
        "s": 0.4,
        "s0": 0.1,
        "far": 0,
        "share": 0.5,
        "p": 0.95,
        "k": 0,
        "top": 100,
        "slew": 1e6,
    },
    "time": {"horizon": 1, "steps": 10},
    "states": {"x": "normal(-1, s0)", "b": "choice([0, far], [1 - share, share])"},
    "controls": {"u": {"min": "-top", "max": "top", "rate": "slew", "previous": 0}},
    "noises": ["W"],
    "dynamics": {"dx": "u*dt + (s + k*u)*dW", "db": 0},
    "observations": {"y": "normal(x, 0.02)"},
    "constraints": {"wall": {"always": "x + b <= 0", "probability": "p"}},
    "cost": {"running": "5*(x - 0.2)^2 + u^2/2"},
}


def wall(**settings):
    return compile_problem(WALL).with_settings(settings)
