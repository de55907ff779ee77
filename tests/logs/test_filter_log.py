import functools
import io
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from pfsgd_compile import compile_problem
from pfsgd_compile.cli.app import app
from pfsgd_runtime import InputError, filter_log, simulate
from pfsgd_runtime.logs.filtered import read_log
from pfsgd_runtime.logs.quantiles import LEVELS, Quantiles, find_quantiles
from pfsgd_runtime.native import LANES, Floats, Host, View
from pfsgd_runtime.particles import Particles

CLEAN = "t,T,µ,n,u\n0.5,-1.25,0.125,3,2\n1,,1500.5,0,-1\n3.5,1e-3,7,,0.75\n"
VALUES = [[0.5, -1.25, 0.125, 3, 2], [1, np.nan, 1500.5, 0, -1], [3.5, 1e-3, 7, np.nan, 0.75]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@functools.cache
def problem(*sensors, controls=("u",)):
    """Reading a log compiles no kernel, so these cost little."""
    known = {"n": "poisson(exp(x))", "Y": "normal([x, 2*x], 1)"}
    return compile_problem(
        {
            "time": {"horizon": 10, "steps": 10},
            "states": {"x": "normal(0, 1)"},
            "controls": dict.fromkeys(controls),
            "dynamics": {"dx": f"({' + '.join(['-x', *controls])})*dt"},
            "observations": {name: known.get(name, "normal(x, 1)") for name in sensors},
        }
    )


def read(data, model=None):
    return np.vstack([chunk.values for chunk in read_log(model or problem("T", "µ", "n"), data)])


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


SAVED_FORMS = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "decimal commas": EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": '"'
    + EUROPEAN.rstrip().replace(";", '","').replace("\n", '"\n"')
    + '"',
    "thousands": EUROPEAN.replace("1500,5", "1.500,5"),
    "sep line": "sep=;\n" + EUROPEAN,
    "title": 'Bench 3, "run 7\n\n# t, T, µ, n, u are in SI units\n# t,T,µ,n,u\n' + CLEAN,
    "numpy": "# " + CLEAN.replace(",,", ",nan,").replace(",", " "),
    "spaces and case": CLEAN.replace(",n,u", ", N ,U ").replace(",7,", ", 7\u00a0,"),
    "blank lines": CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "comments": CLEAN.replace("\n1,", '\n# a pause,"of 2 s\n1,'),
    "repeated header": CLEAN.replace("\n1,", "\nt,T,µ,n,u\n1,"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "unicode minus": CLEAN.replace("-1", "−1"),
    **{word: CLEAN.replace(",,", f",{word},") for word in ("NA", "NaN", "#N/A", "null")},
    "other columns": pd.read_csv(io.StringIO(CLEAN)).assign(note='a,\n"b"').iloc[:, ::-1].to_csv(),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_log_reads_alike_however_it_was_saved(saved, form):
    np.testing.assert_array_equal(read(saved(SAVED_FORMS[form])), VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",u", ",uu"), r"log.csv:1: no column for 'u'.*if 'uu' is 'u'"),
        (CLEAN.replace(",u", ",u,u"), "columns 5 and 6 could both be 'u'"),
        (CLEAN.replace("t,", "t [ms],"), "looks like the time"),
        ("Title\n" + CLEAN.replace(",7,", ",7 V,"), r"log.csv:5: row 5, column 'µ': '7 V'"),
        (CLEAN.replace(",7,", ",1_0,"), "row 4, column 'µ'"),
        (CLEAN.replace(",7,", ",inf,"), "row 4, column 'µ'"),
        (CLEAN.replace(",7,", ",1e999,"), "row 4, column 'µ'"),
        (CLEAN.replace("\n1,", "\n#DIV/0!,"), "row 3, column 't'"),
        (CLEAN.replace(",7,", ',"7,250",'), "row 4, column 'µ'.*could be 7.25 or 7250"),
        (EUROPEAN.replace(";7;", ";7.250;"), "row 4, column 'µ'.*could be 7.25 or 7250"),
        (CLEAN.replace("3.5", "0.7"), "row 4, column 't': time runs backwards"),
        (CLEAN.replace("3.5", "1"), "row 4, column 't': the time 1 repeats"),
        (CLEAN.replace("\n0.5", "\n-2"), "row 2, column 't'.*before the start"),
        (CLEAN.replace("3.5", "1.7e9"), "row 4, column 't'.*subtract"),
        (CLEAN.replace("3.5", ""), "row 4, column 't': the time is missing"),
        (CLEAN.replace(",3,", ",-3,"), "row 2, column 'n': the count -3 is negative"),
        (CLEAN.replace(",3,", ",2.5,"), "row 2, column 'n'.*not whole"),
        (CLEAN.replace("0,-1", "0,"), "row 3, column 'u': the control is missing"),
        (CLEAN.replace(".", ","), "row 2 has 8 cells.*semicolons"),
        (CLEAN[:-7], "row 4 has 3 cells"),
        (CLEAN.replace(",u\n", ",u,note\n").replace(",2\n", ',2,"a\n'), "row 2 has a quote"),
        ("1,2,3,4,5\n2,2,3,4,5\n", "has no header"),
        ("", "has no header"),
        ("t,T,µ,n,u\n", "no rows"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_a_mistake_is_placed_and_explained(saved, content, message):
    with pytest.raises(InputError, match=message):
        filter_log(problem("T", "µ", "n"), saved(content))


def test_a_log_of_one_column(saved):
    model = problem("y", controls=())
    np.testing.assert_array_equal(
        read(saved('y\n1,5\nNA\n""\n2\n\n'), model).T, [[1.5, np.nan, np.nan, 2]]
    )
    with pytest.raises(InputError, match="row 3 is blank"):
        read(saved("y\n1\n\n2\n"), model)


def test_a_row_of_empty_cells_is_a_step_when_nothing_else_counts_them(saved):
    model = problem("Y", controls=())
    np.testing.assert_array_equal(
        read(saved("Y[0],y[1]\n,\n\n1,2\n"), model), [[np.nan] * 2, [1, 2]]
    )
    np.testing.assert_array_equal(read({"Y": [[1, None], [3, 4]]}, model), [[1, np.nan], [3, 4]])


def test_data_in_memory_read_alike():
    frame = pd.read_csv(io.StringIO(CLEAN))
    masked = {name: np.ma.masked_equal(frame[name].fillna(-9).to_numpy(), -9) for name in frame}
    forms = frame.set_index("t"), frame.convert_dtypes(), frame.astype(str), frame.to_records()
    for data in frame, *forms, masked | {"unused": object()}:
        np.testing.assert_array_equal(read(data), VALUES)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"Y": np.ones((3, 2)), "u": [1, 2]}, "'u' has 2 rows"),
        ({"Y": np.ones((2, 3)), "u": [1, 2]}, r"give \(rows, 2\)"),
        ({"Y": np.ones((2, 2)), "u": 1}, "one value for each row"),
        ({"Y": np.ones((2, 2)), "u": [1, "off"]}, "row 2, column 'u'"),
        ({"Y": np.ones((1, 2)), "u": [1], "t": np.array(["2020"], "M8[s]")}, "since the start"),
        (np.ones((2, 3)), "a mapping"),
        ("no such file.csv", "cannot read"),
    ],
)
def test_wrong_data_are_refused(data, message):
    with pytest.raises(InputError, match=message):
        filter_log(problem("Y"), data)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, 70), st.sampled_from(b',;"\n\r\t #.-e0\x00\xff'))))
def test_a_damaged_log_is_read_or_refused(tmp_path_factory, edits):
    content, path = bytearray(CLEAN.encode()), tmp_path_factory.getbasetemp() / "damaged.csv"
    for place, byte in edits:
        content.insert(place, byte)
    path.write_bytes(content)
    try:
        chunks = list(read_log(problem("T", "µ", "n"), path))
    except InputError as error:
        assert "damaged.csv" in str(error)
    else:
        assert not any(np.isinf(chunk.values).any() for chunk in chunks)


def test_reading_takes_constant_memory(saved):
    model, peaks = problem("y", controls=()), []
    for rows in 5000, 20_000:
        path = saved("t,y\n" + "".join(f"{i},0.5\n" for i in range(rows)))
        tracemalloc.start()
        assert sum(len(chunk.rows) for chunk in read_log(model, path)) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_the_log_of_a_run_gives_its_estimates_again(tmp_path):
    def command(*words):
        return json.loads(CliRunner().invoke(app, [*words, "--seed", "3", "--json"]).stdout)

    run = command("run", "dubins", "--out", str(tmp_path))
    found = command("filter", "dubins", str(tmp_path / "log.csv"))
    assert found["mean"] == {name: values[1:] for name, values in run["estimates"].items()}


def test_chunks_leave_no_trace(monkeypatch):
    model, fractions = compile_problem("dubins"), []
    run = simulate(model)
    log = dict(zip(model.observations, run.observations.T, strict=True), u=run.controls)
    np.testing.assert_array_equal(filter_log(model, log).std, run.spreads[1:])
    sparse = {name: values[2::3] for name, values in (log | {"t": run.t[1:]}).items()}
    whole = filter_log(model, sparse)
    monkeypatch.setattr("pfsgd_runtime.logs.arrays.ROWS", 7)
    monkeypatch.setattr("pfsgd_runtime.logs.replay._TABLE_ROWS", 4)
    pieces = filter_log(model, sparse, progress=fractions.append)
    np.testing.assert_array_equal(pieces.quantiles, whole.quantiles)
    assert (abs(whole.mean - run.states[3::3]) < 4 * whole.std).all()
    assert fractions[-1] == 1


@pytest.mark.parametrize("count", [1, 3, 1000, 40_001])
def test_quantiles_are_exact(count):
    rng, particles = np.random.default_rng(count), Particles(5, count)
    normal, cauchy = rng.normal(size=count), rng.standard_cauchy(count)
    x = np.array([normal, 1e12 + normal, cauchy**3, rng.choice([0.0, 1, 7], count), np.ones(count)])
    weights = rng.random(count) ** 8 * (np.arange(count) % 5 != 1)
    weights /= weights.sum()
    place = np.divmod(np.arange(count), LANES)
    particles.x[place[0], :, place[1]] = np.where(weights > 0, x, np.nan).T
    particles.weights[place], particles.mean[:] = weights, x[:, 0] + (x - x[:, :1]) @ weights
    particles.std[:] = np.sqrt((x - particles.mean[:, None]) ** 2 @ weights)
    found = np.zeros((len(LEVELS), 5))
    find_quantiles(Quantiles(Host(), particles, np.zeros(5, np.int64)), 5, View(found, Floats))
    for values, column in zip(x, found.T, strict=True):
        order = values.argsort()
        assert (
            column.tolist() == values[order][weights[order].cumsum().searchsorted(LEVELS)].tolist()
        )
