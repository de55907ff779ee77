"""The figures of docs/gallery.md."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from benchmarks.gallery.catalogue import HERE, SHIPPED, model_of
from benchmarks.gallery.heating import TRUTH
from benchmarks.gallery.tables import measured
from pfsgd_runtime import plan, simulate
from pfsgd_runtime.reports.plots import add_legend
from pfsgd_runtime.reports.style import COLOURS, INK, new_figure, tidy

FOLDER = HERE.parents[1] / "docs" / "figures" / "gallery"
FORECAST = SHIPPED / "heating" / "forecast.csv"
SERIES = {
    "fishing": ["x", "y", "w"],
    "pendulum": ["theta", "omega", "torque"],
    "epidemic": ["I", "beta", "distancing"],
    "portfolio": ["log_wealth", "mu", "share"],
    "reactor": ["A", "B", "T", "T_jacket", "flow", "cooling"],
    "quadrotor": ["p", "v", "a", "F"],
    "ferry": ["gap", "speed", "thrust"],
    "unknown_gain": ["x", "gain", "u"],
    "heating": ["air", "wall", "heat"],
    "gantry": ["v", "swing", "a"],
}
DRAWN = (*SERIES, "light_dark", "reef")
TITLES = {"open-loop": "Open-loop plans", "feedback": "Plans that count on feedback"}
PATHS_SHOWN = 30


def draw(names: Sequence[str], runs: int, seed: int) -> Iterator[str]:
    comparisons = {
        "ferry": ("belief-against-mean", _belief_against_mean),
        "light_dark": ("light-and-dark", _light_and_dark),
        "reef": ("reef", _reef),
    }
    for name in names:
        if name in SERIES:
            yield f"wrote {_save(_one_run(name, seed), name)}"
        if name in comparisons:
            file, make = comparisons[name]
            yield f"wrote {_save(make(runs, seed), file)}"


def _one_run(name: str, seed: int) -> Figure:
    rows = 1 if len(SERIES[name]) == 3 else 2
    figure = new_figure(10, 0.7 + 2 * rows)
    axes = figure.subplots(rows, len(SERIES[name]) // rows)
    model = model_of(name)
    if name == "heating":
        result = simulate(model.with_parameters(**TRUTH), seed=seed, inputs=FORECAST)
    else:
        result = (simulate if model.observations else plan)(model, seed=seed)
    drawn = result.plot(axes, SERIES[name])
    for each in drawn:
        tidy(each)
    add_legend(figure, drawn)
    return figure


def _belief_against_mean(runs: int, seed: int) -> Figure:
    figure, model = new_figure(10, 3.4), model_of("ferry")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, feedback in zip(panels, ("mean", "belief"), strict=True):
        result = simulate(model, runs=runs, seed=seed, feedback=feedback, keep=runs)
        gaps = np.array([run.states[:, 0] for run in result.runs])
        hit = gaps.min(axis=1) < -1
        axes.plot(result.t, gaps[~hit].T, color=COLOURS[0], linewidth=0.7, alpha=0.4)
        axes.plot(result.t, gaps[hit].T, color=COLOURS[1], linewidth=0.7, alpha=0.6)
        axes.axhspan(-50, 0, color=INK, alpha=0.08, linewidth=0)
        axes.axhline(0, color=INK, linewidth=1)
        axes.text(59, -23, "past the quay", ha="right", color=INK)
        title = f"Planning from the {feedback}: cost {measured(result.costs)}"
        axes.set_title(f"{title}\n{hit.sum()} of {runs} runs overshoot by 1 m or more", loc="left")
        axes.set(xlabel="t (s)", xlim=(10, 60), ylim=(-25, 40))
        tidy(axes)
    panels[0].set_ylabel("true distance to the quay (m)")
    return figure


def _light_and_dark(runs: int, seed: int) -> Figure:
    figure, model = new_figure(10, 3.3), model_of("light_dark")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, policy, colour in zip(panels, TITLES, COLOURS[1::-1], strict=True):
        result = simulate(model, runs=2 * runs, seed=seed, policy=policy, keep=PATHS_SHOWN)
        x, y = np.array([run.states for run in result.runs]).T
        for half_width in np.linspace(0.1, 0.7, 5):
            axes.axhspan(2 - half_width, 2 + half_width, color="#f0e442", alpha=0.15, linewidth=0)
        axes.plot(x, y, color=colour, linewidth=0.8, alpha=0.5)
        axes.plot(x[0], y[0], "o", color=INK, markersize=3, markerfacecolor="white", alpha=0.7)
        axes.plot(x[-1], y[-1], "o", color=colour, markersize=4)
        axes.plot(0, 0, "+", color=INK, markersize=16)
        axes.text(-4.9, 2, "the light", va="center", color=INK)
        axes.text(0, -0.5, "dock", ha="center", color=INK)
        axes.text(-3, -0.5, "start", ha="center", color=INK)
        axes.set_title(f"{TITLES[policy]}: cost {measured(result.costs)}", loc="left")
        axes.set(xlabel="x", aspect="equal", xlim=(-5, 1.6), ylim=(-0.7, 2.8))
        tidy(axes)
    panels[0].set_ylabel("y")
    return figure


def _reef(runs: int, seed: int) -> Figure:
    """Each plan's mean path, and circles that reach the 99% quantile of y."""
    figure, model = new_figure(10, 2.7), model_of("reef")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, policy, colour in zip(panels, TITLES, COLOURS[1::-1], strict=True):
        result = plan(model, seed=seed, policy=policy)
        for centre, spread in zip(result.states, result.spreads[:, 1], strict=True):
            axes.add_patch(Circle(centre, 2.33 * spread, color=colour, alpha=0.08, linewidth=0))
        axes.plot(*result.states.T, color=colour)
        axes.add_patch(Circle((5, -0.5), 1.5, color=INK, alpha=0.25, linewidth=0))
        axes.text(5, -0.4, "reef", ha="center", color=INK)
        axes.set_title(f"{TITLES[policy]}: cost {result.cost:.1f}", loc="left")
        axes.set(xlabel="x", aspect="equal", ylim=(-1.3, 3.3))
        tidy(axes)
    panels[0].set_ylabel("y")
    return figure


def _save(figure: Figure, name: str) -> Path:
    """With a palette, which makes the file a third of the size."""
    image, path = io.BytesIO(), FOLDER / f"{name}.png"
    figure.savefig(image, dpi=100)
    FOLDER.mkdir(parents=True, exist_ok=True)
    small = Image.open(image).convert("RGB").quantize(96, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)
    return path
