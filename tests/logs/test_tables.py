"""Tables as people and programs save them."""

import functools
import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pfsgd_compile import compile_problem
from pfsgd_runtime import InputError
from pfsgd_runtime.logs.reading import read_log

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
    chunks = read_log(model or problem("T", "µ", "n"), data)
    return np.vstack([np.column_stack([rows.t, rows.y, rows.u]) for rows in chunks])


def warnings_of(data, model=None):
    chunks = read_log(model or problem("T", "µ", "n"), data)
    return [text for rows in chunks for text in rows.warnings]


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
    "units": CLEAN.replace("u\n", "u\ns,°C,µm,1,%\n"),
    "units under some": CLEAN.replace("u\n", "u\n,[°C],,,\n,Avg,Avg,Tot,Smp\n"),
    "units repeated": CLEAN.replace("u\n", "u\ns,K,m,-,V\n").replace(
        "\n1,", "\nt,T,µ,n,u\ns,K,m,-,V\n1,"
    ),
    "footer": CLEAN + "\nExported by a logger, version 2, of a, b, c, d\n",
    "long footer": CLEAN + "-----,,,,\n3 rows\n2026-03-01\nEnd of data,,,,\n",
    "R": '"t" "T" "µ" "n" "u"\n'
    '"4" 0.5 -1.25 0.125 3 2\n"7" 1 NA 1500.5 0 -1\n"9" 3.5 0.001 7 NA 0.75\n',
    "R with labels": "µ,t,T,n,u\na,0.125,0.5,-1.25,3,2\nb,1500.5,1,,0,-1\nc,7,3.5,1e-3,,0.75",
    "full-width digits": CLEAN.replace("3.5", "３．５"),
    "unicode minus": CLEAN.replace("-1", "−1"),
    **{word: CLEAN.replace(",,", f",{word},") for word in ("NA", "NaN", "#N/A", "null")},
    "other columns": pd.read_csv(io.StringIO(CLEAN)).assign(note='a,\n"b"').iloc[:, ::-1].to_csv(),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_log_reads_alike_however_it_was_saved(saved, form):
    np.testing.assert_array_equal(read(saved(SAVED_FORMS[form])), VALUES)
    assert warnings_of(saved(SAVED_FORMS[form])) == []


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (CLEAN + "Total,-1.2,1507,3,1.75\nMean,1,2,3,4\n", "row 5, 'Total', and any below"),
        (
            "t,T,µ,n,u\n" + "".join(f"{k},{row}\n" for k, row in enumerate(CLEAN.split()[1:], 1)),
            "taken as its name",
        ),
    ],
)
def test_a_guess_that_could_drop_or_shift_data_is_said(saved, content, doubt):
    np.testing.assert_array_equal(read(saved(content)), VALUES)
    [warning] = warnings_of(saved(content))
    assert doubt in warning


@pytest.mark.parametrize("time", ["t", "other"])
def test_a_total_is_known_by_a_label_that_is_not_read(saved, time):
    path = saved(f"mode,y,u,{time}\nmax,1,2,1\neco,3,4,2\nTotal,4,6,3\nMax,3,4,2\n")
    model = problem("y")
    np.testing.assert_array_equal(read(path, model), [[1, 1, 2], [2, 3, 4]])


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
        (CLEAN.replace("\n1,", "\nrestarted\n1,"), "row 3 has the text 'restarted' among"),
        (CLEAN.replace("\n1,", "\nsoon,"), "row 3, column 't': 'soon'"),
        (CLEAN.replace("3.5", "#REF!"), "row 4, column 't'"),
        (CLEAN.replace("\n0.5", "\nabout 0.5"), "row 2, column 't': 'about 0.5'"),
        (CLEAN.replace("3.5", '"1,200"'), "row 4, column 't'.*could be 1.2 or 1200"),
        (CLEAN + "4", "row 5 has 1 cell,"),
        (CLEAN.replace("\n", ",7\n").replace("u,7", "u"), "row 2 has 6 cells"),
        ("t,T,µ,n,u\n1,2,5,3,4,5\n2,3,5,3,4,5\n", "row 2 has 6 cells.*semicolons"),
        (CLEAN.replace("\n0.5", "\n-2"), "row 2, column 't'.*before the start"),
        (CLEAN.replace("3.5", "1.7e9"), "row 4, column 't'.*over 1,000,000 steps"),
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
        (b"PK\x03\x04", "damaged"),
        (b"\xd0\xcf\x11\xe0", "save it as CSV"),
    ],
)
def test_a_mistake_is_placed_and_explained(saved, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(content))


def test_a_log_of_one_column(saved):
    model = problem("y", controls=())
    np.testing.assert_array_equal(
        read(saved('y\n1,5\nNA\n""\n2\n\n'), model)[:, 1:].T, [[1.5, np.nan, np.nan, 2]]
    )
    with pytest.raises(InputError, match="row 3 is blank"):
        read(saved("y\n1\n\n2\n"), model)


def test_a_row_of_empty_cells_is_a_step_when_nothing_else_counts_them(saved):
    model = problem("Y", controls=())
    np.testing.assert_array_equal(
        read(saved("Y[0],y[1]\n,\n\n1,2\n"), model), [[1, np.nan, np.nan], [2, 1, 2]]
    )
    np.testing.assert_array_equal(
        read({"Y": [[1, None], [3, 4]]}, model), [[1, 1, np.nan], [2, 3, 4]]
    )


def test_an_empty_row_of_a_sheet_is_such_a_step_too(tmp_path):
    frame = pd.DataFrame({"y": [1, np.nan, 3]})
    frame.to_excel(tmp_path / "log.xlsx", index=False)
    np.testing.assert_array_equal(
        read(tmp_path / "log.xlsx", problem("y", controls=()))[:, 1:], frame
    )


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
        (
            {"Y": np.ones((1, 2)), "u": [1], "t": np.array(["2020"], "M8[s]")},
            "log.unit must be named",
        ),
        (np.ones((2, 3)), "a mapping"),
        ("no such file.csv", "cannot read"),
    ],
)
def test_wrong_data_are_refused(data, message):
    with pytest.raises(InputError, match=message):
        read(data, problem("Y"))


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, 70), st.sampled_from(b',;"\n\r\t #.-e0\x00\xff'))))
def test_a_damaged_log_is_read_or_refused(tmp_path_factory, edits):
    content, path = bytearray(CLEAN.encode()), tmp_path_factory.getbasetemp() / "damaged.csv"
    for place, byte in edits:
        content.insert(place, byte)
    path.write_bytes(content)
    try:
        values = read(path)
    except InputError as error:
        assert "damaged.csv" in str(error)
    else:
        assert not np.isinf(values).any()


def test_reading_takes_constant_memory(saved):
    model, peaks = problem("y", controls=()), []
    for rows in 10_000, 30_000:
        path = saved("t,y\n" + "".join(f"{i},0.5\n" for i in range(rows)))
        tracemalloc.start()
        assert sum(len(chunk.rows) for chunk in read_log(model, path)) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
