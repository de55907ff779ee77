"""The `log` section: times, dates, zones, positions and workbooks, and the lines that mend."""

import datetime as dt
import functools
import io
import re
import zipfile
import zoneinfo

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from pfsgd_compile import compile_problem
from pfsgd_runtime import InputError, filter_log
from pfsgd_runtime.logs import workbook
from pfsgd_runtime.logs.reading import read_log
from pfsgd_runtime.reports.log_table import log_table
from pfsgd_runtime.reports.tables import csv_text

HOURS = {"time": "When", "unit": "hour"}


@functools.cache
def compiled(dynamics):
    return compile_problem(
        {
            "time": {"horizon": 10, "steps": 10},
            "states": {"x": "normal(0, 1)"},
            "controls": {"u": None},
            "dynamics": dict([dynamics]),
            "observations": {"y": "normal(x, 1)"},
        }
    )


def model_with(step=1, dynamics=("dx", "(u - x)*dt"), **log):
    changes = {f"log.{key}": value for key, value in log.items()}
    return compiled(dynamics).with_settings(changes | {"time.horizon": 10 * step})


@pytest.fixture
def read(tmp_path):
    """All the rows of a file's text or of any other table, as one record."""

    def read(data, **log):
        if isinstance(data, str | bytes):
            (tmp_path / "log").write_bytes(data.encode() if isinstance(data, str) else data)
            data = tmp_path / "log"
        chunks = list(read_log(model_with(**log), data))
        names = ("t", "ends", "y", "u")
        whole = {n: np.concatenate([getattr(c, n) for c in chunks]).ravel().tolist() for n in names}
        return chunks[0]._replace(**whole, warnings=[w for c in chunks for w in c.warnings])

    return read


def stamped(*times):
    return "When,y,u\n" + "".join(f'"{time}",{k},{k}\n' for k, time in enumerate(times))


def lines_in(message):
    return yaml.safe_load(str(message)[str(message).index("log:\n") :])["log"]


SPELLINGS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y-%m-%d %H:%M:%S,%f",
    "%Y-%m-%d %H:%M UTC",
    "%Y-%m-%d %H:%M:%S +0530",
    "%Y-%m-%dT%H:%M:%S+01:00[Europe/Paris]",
    "%Y/%m/%d %H:%M",
    "%Y.%m.%d %H:%M",
    "%Y%m%dT%H%M%S",
    "%Y%m%d%H%M",
    "%d.%m.%Y %H:%M:%S",
    "%d.%m.%y, %H:%M",
    "%d/%m/%Y %H:%M",
    "%d-%m-%Y %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%m/%d/%y %I:%M%p",
    "%d-%b-%Y %H:%M:%S",
    "%d %B %Y %H:%M",
    "%d%b%y:%H:%M:%S",
    "%b %d, %Y at %I:%M %p",
    "%a, %d %b %Y %H:%M:%S GMT",
    "%a %b %d %H:%M:%S %Y",
    "%a %b %d %H:%M:%S CET %Y",
    "%A, %B %d, %Y %I:%M %p",
    "%d/%b/%Y:%H:%M:%S -0700",
    "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)",
    "%d.%m.%Y %H.%M.%S",
    "%Y年%m月%d日 %H:%M",
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_dates_in_their_usual_spellings(read, spelling):
    hours = [0.5, 12, 12.25, 23.5, 24, 24 * 40]
    times = [(dt.datetime(2024, 2, 12) + dt.timedelta(hours=h)).strftime(spelling) for h in hours]
    assert read(stamped(*times), **HOURS, start="2024-02-12").t == hours
    assert read(stamped(*times), **HOURS).t == [h - 0.5 for h in hours]


@pytest.mark.parametrize(
    ("times", "log", "hours"),
    [
        (["2026-03-01", "2026-03-03"], {}, [0, 48]),
        (["20260228", "20260301"], {}, [0, 24]),
        (["1772355600", "1772357400"], {}, [0, 0.5]),
        (["1772355600000"], {"start": "2026-03-01T08:00Z"}, [1]),
        (["2026-02", "2026-03"], {}, [0, 28 * 24]),
        (["Feb 2026", "Mar 2026"], {}, [0, 28 * 24]),
        (["2026-03-01 23:00", "2026-03-01 24:00"], {}, [0, 1]),
        (["23:30:00", "0:30:00", "1:00 AM"], {}, [0, 1, 1.5]),
        (["00:30:00", "49:00:00"], {"start": 0}, [0.5, 49]),
        (["0 days 00:30:00", "1 day, 1:00:00"], {}, [0.5, 25]),
        (["01/02/2026 10:00", "01/02/2026 11:00"], {}, [0, 1]),
        (["01/02/2026", "01/03/2026"], {"dates": "day-first"}, [0, 28 * 24]),
        (["01/02/2026", "01/03/2026"], {"dates": "month-first"}, [0, 24]),
        (["2026-03-29T01:00+01:00", "2026-03-29T03:00+02:00"], {}, [0, 1]),
        (["2026-11-01 01:30 EDT", "2026-11-01 01:30 EST"], {}, [0, 1]),
        (["2026-03-01 10:00 IST"], {"zone": "Asia/Kolkata", "start": "2026-03-01T04:00Z"}, [0.5]),
        (["2026-07-01T10:00Z"], {"zone": "Europe/Berlin", "start": "2026-07-01T10:00"}, [2]),
    ],
)
def test_other_times(read, times, log, hours):
    assert read(stamped(*times), **HOURS, **log).t == hours


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from([("Europe/Berlin", 3, 28), ("Europe/Berlin", 10, 24), ("US/Pacific", 10, 31)]),
    st.sampled_from([0.25, 0.5, 1]),
)
def test_local_times_cross_a_change_of_the_clocks(change, gap):
    zone, month, day = change
    hours = np.arange(0, 48, gap).tolist()
    moments = [dt.datetime(2026, month, day, tzinfo=dt.UTC) + dt.timedelta(hours=h) for h in hours]
    local = [m.astimezone(zoneinfo.ZoneInfo(zone)).replace(tzinfo=None) for m in moments]
    [rows] = read_log(model_with(**HOURS, zone=zone), {"When": local, "y": hours, "u": hours})
    assert rows.t.tolist() == hours


def test_the_end_of_summer_time_with_no_zone_is_noticed(read):
    with pytest.raises(InputError, match=r"(?s)runs backwards.*summer time.*zone:"):
        read(stamped("2026-10-25 02:30", "2026-10-25 02:00"), **HOURS)
    [warning] = read(stamped("2026-10-25 02:00", "2026-10-25 02:00"), **HOURS).warnings
    assert "zone:" in warning


def test_the_order_of_day_and_month_may_show_late_in_the_file(read, monkeypatch):
    monkeypatch.setattr("pfsgd_runtime.logs.table.ROWS", 4)
    times = [f"03/{day:02}/2026" for day in range(1, 15)]
    assert read(stamped(*times), time=1, unit="day").t == list(range(14))


@pytest.mark.parametrize(
    ("times", "log", "message"),
    [
        (["01/02/2026", "01/03/2026"], {}, "day or the month first.*dates: day-first"),
        (["01/02/2026 10:00"], {"start": "2026-01-02"}, "ambiguous"),
        (["26/03/01", "26/03/02"], {}, "ambiguous"),
        (["2026-02-28", "1" + " " * 100_000 + "x"], {}, "row 3"),
        (["1772355600"], {"start": "2026-03-01"}, "Unix time"),
        (["13/02/2026", "02/14/2026"], {}, "row 3.*read day-first"),
        (["2026-02-28", "2026-02-30"], {}, "row 3, column 'When': '2026-02-30' is not a date"),
        (["2026-02-28", ""], {}, "row 3.*the time is missing"),
        (["2026-02-28 10:00", "2026-02-28 11:00Z"], {}, "row 3.*offset.*zone:"),
        (["2026-02-28 10:00"], {"start": "2026-02-28T00:00Z"}, "offset.*zone:"),
        (["2026-02-28 10:00 XYZ"], {}, "'XYZ' is not known.*zone:"),
        (["2026-03-29 02:30"], {"zone": "Europe/Berlin"}, "skipped"),
        (["2026-02-28"], {"start": "2026-03-01"}, "before the start.*start: first"),
        (["2026-02-28"], {"start": 3}, "log.start is a number"),
        (["2026-02-28"], {"unit": 1000}, "unit: second"),
        (["20260228", "20260301"], {"unit": None, "start": "first"}, "unit: second"),
        (["3", "4"], {}, "holds numbers.*unit: 1"),
        (["3", "4"], {"unit": 1, "start": "2026-03-01"}, "log.start is a date"),
        (["3", "4"], {"time": "Then"}, "no column for 'Then'"),
    ],
)
def test_a_time_in_doubt_is_refused(read, times, log, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        read(stamped(*times), **HOURS | log)


def test_numbers_have_a_unit_and_a_start(read):
    text = stamped(1_772_355_600_000, 1_772_355_601_500)
    assert read(text, time="when", unit=1000, start="first").t == [0, 1.5]
    assert read(text, time=1, unit=500, start=1_772_355_599_000).t == [2, 5]
    assert read("Time (min),y,u\n30,1,1\n", time=1, unit="hour").t == [0.5]
    assert read("t,y,u\nms,V,A\n1500,1,1\n", unit="second").t == [1.5]


def test_frames_give_their_own_kinds_of_time(read):
    index = pd.date_range("2026-03-29", periods=4, freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({"y": range(4), "u": range(4)})
    naive = index.tz_convert(None)
    for times in index, naive, naive.as_unit("ns"), index - index[0], naive.to_period():
        assert read(frame.set_index(times), time="index", unit="hour").t == [0, 1, 2, 3]
    assert lines_in(read(frame.set_index(index)).warnings[0])["time"] == "index"


@pytest.mark.parametrize(
    "text",
    [
        "Time (sec),y,u\n3,20.5,1\n6,21.5,0\n",
        "t [ms],y,u\n3,20.5,1\n6,21.5,0\n",
        "3,20.5,1\n6,21.5,0\n",
        "Rate,100\n\n3;20,5;1\n6;21,5;0\n",
        "t,y (degC),u [%]\n3,20.5,1\n6,21.5,0\n",
        "t,y,u,y\n3,20.5,1,0\n6,21.5,0,0\n",
        "stamp,y,u\n2026-03-01 09:00:03,20.5,1\n2026-03-01 09:00:06,21.5,0\n",
        "a,b,y,u\n1.3.2026,23:59:59,20.5,1\n2.3.2026,00:00:02,21.5,0\n",
        '"y" "u"\n"2026-03-01 09:00:03" 20.5 1\n"2026-03-01 09:00:06" 21.5 0\n',
        '"time: {a, b} #",y,u\n3,20.5,1\n6,21.5,0\n',
        "t,y,u\n1772355603,20.5,1\n1772355606,21.5,0\n",
        "t,y,u\n3,20.5,1\n6,21.5,0\n9,BAD,0\n",
    ],
)
def test_the_lines_that_a_message_shows_mend_the_table(read, text):
    try:
        [message] = read(text).warnings
    except InputError as error:
        message = error
    rows = read(text, **lines_in(message))
    assert (rows.t[1] - rows.t[0], rows.y[:2], rows.u[:2]) == (3, [20.5, 21.5], [1, 0])
    assert not rows.warnings


@pytest.mark.parametrize(
    ("name", "values", "warns"),
    [
        ("Time", [1, 2, 3, 4, 5], False),
        ("Time", [1, 2, 3, 4, 7], True),
        ("day", [0, 1, 2, 3, 4], True),
        ("year", [1875, 1874, 1873, 1872, 1871], True),
        ("reaction time", [3, 1, 4, 1, 5], False),
        ("X [s]", [10, 20, 30, 40, 50], True),
        ("T2", [10, 20, 30, 40, 50], False),
        ("speed (m/s)", [10, 20, 30, 40, 50], False),
        ("distance", [10, 20, 30, 40, 50], False),
    ],
)
def test_an_unread_time_is_warned_of_if_it_disagrees(read, monkeypatch, name, values, warns):
    monkeypatch.setattr("pfsgd_runtime.logs.table.ROWS", 4)
    frame = pd.DataFrame({name: values, "y": values, "u": values})
    for data in frame, frame.to_csv():
        rows = read(data)
        assert rows.t == [1, 2, 3, 4, 5]
        assert [repr(name) in text and "log.time" in text for text in rows.warnings] == [
            True
        ] * warns


@pytest.mark.parametrize("top", ["", "Title\nRate,100\n", "a,b,c,d\ns,-,V,A\n", "# a,b,c,d\n"])
def test_positions_need_no_header(read, top):
    rows = read(top + "3,x,,1\n6,x,21.5,0\nEnd\n", time=1, columns={"y": 3, "u": 4})
    np.testing.assert_equal((rows.t, rows.y, rows.u), ([3, 6], [np.nan, 21.5], [1, 0]))


def test_positions_still_find_t_and_a_fault_in_the_first_row(read):
    assert read("t,a,b\ns,V,A\n3,1,2\n", columns={"y": 2, "u": 3}).t == [3]
    with pytest.raises(InputError, match="row 1, column 'number 2': 'ERR'"):
        read("3,ERR,1\n6,2,1\n", time=1, columns={"y": 2, "u": 3})
    with pytest.raises(InputError, match="row 1, column 'number 1': 'abc'"):
        read("abc,1,1\n6,2,1\n9,2,1\n", time=1, columns={"y": 2, "u": 3})
    assert read("3,1,1\n6,2,1,a\n9,2,1,b\n", time=1, columns={"y": 2, "u": 3}).t == [3, 6, 9]
    with pytest.raises(InputError, match=r"has 3 columns.*column 4"):
        read("3,1,1\n6,2,1\n", time=1, columns={"y": 2, "u": 4})


def test_markers_of_missing_values(read):
    rows = read("y,u\n-99.990,1\nBad,1\n-99.9,1\n", missing=[-99.99, "BAD"])
    np.testing.assert_equal(rows.y, [np.nan, np.nan, -99.9])
    assert np.isnan(read({"y": np.float32([-99.99]), "u": [1]}, missing=[-99.99]).y)


@pytest.mark.parametrize("size", [1, 2, 100])
def test_controls_that_hold_from_their_row_on(read, monkeypatch, size):
    monkeypatch.setattr("pfsgd_runtime.logs.table.ROWS", size)
    rows = read("t,y,u\n0,1,10\n2,2,20\n2,3,\n3,4,30\n3,5,40\n4,6,\n", controls="after")
    assert (rows.ends, rows.u) == ([0, 2, 2, 3, 3, 4], [10, 10, 20, 20, 30, 40])
    assert not rows.warnings
    assert "that row's are used" in read("t,y,u\n1,1,10\n", controls="after").warnings[0]
    with pytest.raises(InputError, match="row 3, column 'u': the control is missing"):
        read("t,y,u\n0,1,10\n1,2,\n2,3,10\n", controls="after")


@pytest.mark.parametrize("form", ["{:.6f}", "{:.3f}", "{:.2f}", "{:g}", "{:.5e}", "{!s}"])
@pytest.mark.parametrize("start", [0, 100 / 7])
def test_rounded_times_snap_to_the_grid(read, form, start):
    steps = list(range(1, 3000))
    exact = start + np.array(steps) / 30
    times = map(form.format, exact.astype(np.float32) if form == "{!s}" else exact)
    if start and form == "{:.2f}":
        start_at, expected = start, steps
    else:
        start_at, expected = ("first", [k - 1 for k in steps]) if start else (0, steps)
    assert read(stamped(*times), step=1 / 30, time=1, start=start_at).ends == expected


def test_a_map_written_as_a_drift_is_applied_once_for_each_rounded_time():
    problem = {
        "time": {"horizon": 1, "steps": 30},
        "states": {"x": 8},
        "dynamics": {"dx": "(x/2 - x)*30*dt"},
        "observations": {"y": "normal(x, 1)"},
    }
    log = {"t": [0.033333, 0.066667, 0.1], "y": [4, 2, 1]}
    assert filter_log(compile_problem(problem), log).mean[:, 0] == pytest.approx([4, 2, 1])


def test_dates_cut_to_milliseconds_snap_to_the_grid(read):
    moments = [dt.datetime(2026, 3, 1) + dt.timedelta(seconds=k / 30) for k in range(100)]
    times = [moment.isoformat(timespec="milliseconds") for moment in moments]
    assert read(stamped(*times), step=1 / 30, time=1, unit="second").ends == list(range(100))


@pytest.mark.parametrize(
    ("times", "step"),
    [
        ([2.997731, 5.999590, 9.001463], 1),
        ([1, 2, 3, 4], 0.9),
        ([10 * k for k in range(1, 20)], 3.3),
        ([k / 1000 for k in range(1, 90)], 1 / 30),
        ([1.1, 2.1, 3.1], 1),
    ],
)
def test_times_that_are_truly_off_the_grid_stay(read, times, step):
    assert read(stamped(*times), step=step, time=1).ends == pytest.approx(np.divide(times, step))


def test_a_discrete_model_needs_whole_steps(read):
    discrete = {"dynamics": ("x_next", "x/2 + u"), "step": 1 / 3, "time": 1}
    assert read(stamped(0.333, 1, 1.667), **discrete).ends == [1, 3, 5]
    with pytest.raises(InputError, match=r"row 3.*the time 0.5 is no whole number of steps"):
        read(stamped(0.333, 0.5), **discrete)


@pytest.mark.parametrize(
    "log",
    [
        {},
        {"controls": "after", "columns": {"y": "Level (m)"}},
        {"time": 3, "unit": 1000, "start": 1871, "columns": {"u": 5}},
        {"time": 1, "start": "first", "columns": {"u": 4, "y": 2}},
        HOURS,
        HOURS | {"start": "2026-03-29T01:30", "zone": "Europe/Berlin"},
        {"time": ["Date", "Time"], "unit": "second", "start": "2026-03-01T23:59:59"},
    ],
)
def test_a_run_writes_its_log_as_the_section_says(read, log):
    model, y, u = model_with(1 / 3, **log), np.arange(10.0), np.arange(10.0, 20)
    rows = read(csv_text(*log_table(model, model.times(), y[:, None], {"u": u})), step=1 / 3, **log)
    assert (rows.ends[-10:], rows.y[-10:], rows.u[-10:]) == (list(range(1, 11)), [*y], [*u])
    assert np.isnan(rows.y[:-10]).all()
    assert not rows.warnings


def book(**sheets):
    made, content = openpyxl.Workbook(), io.BytesIO()
    made.remove(made.active)
    for title, rows in sheets.items():
        sheet = made.create_sheet(title)
        for row in rows:
            sheet.append(row)
    made.save(content)
    return content.getvalue()


def edited(content, pattern, replacement):
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(pattern, replacement, old.read(name)))
    return changed.getvalue()


NOON = dt.datetime(2026, 3, 1, 12)
SHEET = [
    ["Boiler 3"],
    [],
    [None, "When", "y", "u", "note"],
    [None, None, "°C", "%"],
    [None, NOON, 1.234, True],
    [None, NOON + dt.timedelta(hours=1.5), None, "2,5", "text"],
    [],
    [None, NOON + dt.timedelta(hours=12), "#N/A", 3],
    ["Exported by a logger"],
]


def test_a_workbook(read):
    content = book(Notes=[["about"]], Data=SHEET)
    too_few_rows = edited(content, rb'dimension ref="[^"]*"', b'dimension ref="A1:B5"')
    for each in content, too_few_rows:
        rows = read(each, **HOURS)
        np.testing.assert_equal(
            rows[:4], ([0, 1.5, 12], [0, 1.5, 12], [1.234, np.nan, np.nan], [1, 2.5, 3])
        )
        assert (list(rows.rows), rows.warnings) == ([5, 6, 8], [])
    apart = [["Day", "Time", "y", "u"], [NOON.date(), NOON.time(), 1, 2]]
    assert read(book(A=apart), time=["Day", "Time"], unit="hour", start="2026-03-01").t == [12]


def test_a_workbook_with_two_such_sheets_needs_one_named(read):
    content = book(A=[["y", "u"], [1, 2]], B=[["y", "u"], [3, 4]])
    with pytest.raises(InputError, match=r"(?s)sheets 'A', 'B'.*sheet: A"):
        read(content)
    assert read(content, sheet="B").y == read(content, sheet=2).y == [3]
    with pytest.raises(InputError, match="no sheet 'C'"):
        read(content, sheet="C")


def test_a_formula_gives_its_stored_value_or_is_refused(read):
    content = book(A=[["y", "u"], ["=1+2", 2]])
    with pytest.raises(InputError, match="row 2, column 'y': its formula was never computed"):
        read(content)
    assert read(edited(content, rb"<v ?/>|<v></v>", b"<v>3</v>")).y == [3]


def test_a_large_or_damaged_workbook_is_refused(read, monkeypatch):
    content = book(Data=SHEET)
    for damaged in content[:-40], edited(content, b"</sheetData>", b"</oops>"):
        with pytest.raises(InputError, match="damaged"):
            read(damaged, **HOURS)
    monkeypatch.setattr(workbook, "MAX_UNPACKED", 1000)
    monkeypatch.setattr(openpyxl, "load_workbook", lambda *_, **__: pytest.fail("it was opened"))
    with pytest.raises(InputError, match=r"limit for a workbook.*save the sheet as CSV"):
        read(content, **HOURS)
