"""Frames, tables, JSON and figures, from results whose every number is known."""

import csv
import io
import json
import math

import numpy as np
import pytest
from matplotlib.figure import Figure

from pfsgd_compile import compile_problem
from pfsgd_compile.cli.sketch import sketch
from pfsgd_runtime import InputError, Plan, Run, Simulation, simulate
from pfsgd_runtime.reports.curves import Curve, plane_of
from pfsgd_runtime.reports.figures import figures
from pfsgd_runtime.reports.plots import MAX_PANELS, outline, panels_of
from pfsgd_runtime.reports.style import save_figure
from pfsgd_runtime.reports.summaries import json_text, summary
from pfsgd_runtime.reports.tables import csv_text, tables
from pfsgd_runtime.reports.text import file_stem, printable

T = np.linspace(0, 1.5, 4)


@pytest.fixture(scope="module")
def model():
    return compile_problem(
        {
            "name": r"$\nonsense{$ 水",
            "time": {"horizon": 1.5, "steps": 3},
            "states": {"k": 1, "Y": [0, 0]},
            "controls": {"_u": {"min": 300}},
            "dynamics": {"dk": 0, "dY": "(k*Y + [_u, 0])*dt"},
            "observations": {"k": "normal(k, 1)"},
        }
    )


def numbered(start, rows, columns):
    return start + np.arange(rows * columns, dtype=float).reshape(rows, columns)


@pytest.fixture(scope="module")
def simulation(model):
    series = [numbered(0, 4, 3), numbered(100, 4, 3), numbered(200, 4, 3), numbered(300, 3, 1)]
    run = Run(0, 1.0, 0, 0, T, *series, np.array([[0.1], [np.nan], [1 / 3]]), np.array([7.0, 8, 9]))
    return Simulation(
        model, (), "belief", costs=np.ones(2), numbers=np.arange(2), runs=(run,), unconverged=0
    )


def test_a_frame_puts_controls_at_their_start_and_measurements_at_their_time(simulation):
    frame = simulation.to_frame()
    assert frame.index.tolist() == T.tolist()
    assert frame["states", "k"].tolist() == [0, 3, 6, 9]
    assert frame["estimates", "Y[1]"].tolist() == [102, 105, 108, 111]
    np.testing.assert_array_equal(frame["controls", "_u"], [300, 301, 302, np.nan])
    np.testing.assert_array_equal(frame["observations", "k"], [np.nan, 0.1, np.nan, 1 / 3])


def test_the_log_has_every_digit_and_an_empty_cell_for_an_idle_sensor(simulation):
    log = "t,k,_u\n0.5,0.1,300.0\n1.0,,301.0\n1.5,0.3333333333333333,302.0\n"
    assert dict(tables(simulation))["log.csv"] == log


def test_json_is_strict(simulation):
    assert json.loads(json_text(summary(simulation)))["observations"] == {"k": [0.1, None, 1 / 3]}
    odd = {"θ": (math.inf, np.float32("nan"), np.int64(2), np.True_)}
    assert json_text(odd) == '{"\\u03b8": [null, null, 2, true]}\n'


def test_a_cell_of_text_is_never_a_formula():
    text = csv_text(["=1+1", " @a", "A[0,1]"], [["-x", -1.5, None]])
    assert list(csv.reader(io.StringIO(text))) == [["'=1+1", "' @a", "A[0,1]"], ["'-x", "-1.5", ""]]


def test_text_is_harmless_in_terminals_and_paths():
    assert printable("θ\x1b[0m\x9b\r\u202e\n") == "θ\\x1b[0m\\x9b\\r\\u202e\n"
    stems = [file_stem(name) for name in ("../a b", "C:\\x", "..", "NUL", "-θ")]
    assert stems == ["a_b", "C_x", "problem", "NUL_", "θ"]
    assert len(file_stem("𝜃" * 500).encode()) < 250


def test_plot_draws_each_name_on_the_given_axes(simulation):
    left, right = Figure().subplots(1, 2)
    assert simulation.plot([left, right], ["Y[1]", "_u"]) == [left, right]
    drawn = {line.get_label(): line.get_ydata().tolist() for line in left.lines}
    assert drawn == {"estimate": [102, 105, 108, 111], "true": [2, 5, 8, 11]}
    band = left.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (111 - 2 * 211, 111 + 2 * 211)
    assert right.lines[0].get_ydata().tolist() == [300, 301, 302, 302]
    assert right.lines[1].get_ydata()[0] == 300  # the bound


def test_one_axes_takes_a_vector_and_more(simulation):
    axes = Figure().subplots()
    simulation.plot(axes, ["Y", "_u"])
    listed = [text.get_text().strip() for text in axes.get_legend().texts]
    assert listed == ["Y[0]", "Y[1]", "_u", "true"]


@pytest.mark.parametrize(
    ("count", "names", "message"),
    [(2, ["Y[2]"], "did you mean"), (2, None, "5 series do not fit 2 axes"), (2, [], "empty")],
)
def test_plot_explains_a_bad_call(simulation, count, names, message):
    with pytest.raises(InputError, match=message):
        simulation.plot(Figure().subplots(count), names)


def test_a_simulation_always_has_a_run_to_report(simulation):
    with pytest.raises(InputError, match="keep is 0"):
        simulate(simulation.model, keep=0)


def test_the_plane_leaves_out_constants(simulation):
    assert [curve.name for curve in plane_of(simulation)] == ["Y[0]", "Y[1]"]


@pytest.mark.filterwarnings("error")
def test_figures_take_any_name_and_leave_pyplot_alone(simulation, tmp_path):
    import matplotlib.pyplot as plt

    before, drawn = plt.get_fignums(), dict(figures(simulation))
    for name in ("controls.png", "costs.png"):
        save_figure(drawn[name], tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")
    assert plt.get_fignums() == before


def test_a_plan_has_its_own_series(model):
    series = numbered(300, 3, 1), numbered(0, 4, 3), np.zeros((4, 3))
    plan = Plan(model, (), 1.0, 0.0, True, 1, 1, T, *series, status="converged")
    assert dict(tables(plan))["controls.csv"] == "t,_u\n0.0,300.0\n0.5,301.0\n1.0,302.0\n"
    assert list(dict(figures(plan))) == ["states.png", "controls.png", "path.png"]


@pytest.mark.parametrize(
    ("names", "count"),
    [
        ([f"{vector}[{i}]" for vector in "qp" for i in range(100)], 2),
        ([f"{letter}_{i}" for i in range(50) for letter in "abcd"], 4),
        (["x" * n for n in range(1, 201)], MAX_PANELS),
    ],
)
def test_200_states_share_a_few_panels_and_none_is_left_out(names, count):
    panels = panels_of([Curve(name, "state", T, T) for name in names])
    assert len(panels) == count
    assert sorted(curve.name for panel in panels for curve in panel) == sorted(names)


def test_thinning_a_long_series_keeps_its_outliers():
    values = np.sin(np.arange(100_000) / 1000)
    values[::2] = np.nan
    values[[12_345, 54_321]] = 50, -50
    kept = outline(values)
    assert len(kept) < 20_000
    assert {12_345, 54_321} <= set(kept)


def test_a_sketch_falls_back_to_ascii(monkeypatch):
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    lines = sketch(T, 300 + T / 750, "t", "heat").splitlines()
    assert lines[0].startswith("300.002 |")
    assert lines[0].endswith("*")
    assert lines[11].startswith("    300 |*")
