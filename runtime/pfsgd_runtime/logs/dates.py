"""Dates and times in their usual spellings. Nothing is guessed, and no locale is consulted."""

import contextlib
import datetime as dt
import functools
import re
import zoneinfo
from collections.abc import Iterable

from pfsgd_runtime.logs.messages import log_lines, shown

DAY_FIRST, MONTH_FIRST = "day-first", "month-first"

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_HOURS_AHEAD = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2,
    "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
    "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}  # fmt: skip
_LONGEST = 80  # characters; the patterns below would be slow on a long text
_FIRST_SHORT_YEAR = 1969  # as in POSIX, 68 is 2068

_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", re.IGNORECASE)
_TIME = re.compile(
    r"(?:^|,? +(?:at +)?|[T_:])(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"(?: *(?P<half>[ap])\.?m\b\.?)?"
    r"(?: *(?P<zone>[a-z]{1,5})?(?: *(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?)"
    r"(?:\[[\w/+-]+\]| \([\w ]+\))?(?P<year> +\d{4})?$",
    re.IGNORECASE,
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)(?:\2(\d\d?))?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_NAMED = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]{3,})[-/., ]*(?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]{3,})[-/. ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{4}|\d\d)",
        r"(?P<year>\d{4})[-/ ](?P<month>[a-z]{3,})(?:[-/ ](?P<day>\d\d?))?",
        r"(?P<month>[a-z]{3,})[-/. ]+(?P<year>\d{4})(?P<day>)",
    )
)
_ELAPSED = re.compile(r"(?:(\d{1,6}) days?,? )?(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_MINUTES = re.compile(r"(\d{1,6}):([0-5]\d[.,]\d+)")  # a spreadsheet's mm:ss.0
_DIGITS_ONLY = re.compile(r"((?:1[89]|2[01])\d{6})(\d{4}|\d{6})?")  # 20260301, 202603010900


class DateError(Exception):
    """Text that is no date, or none that can be placed in time."""


def clock_time(text: str) -> dt.timedelta | None:
    """A time of day or an elapsed time, with no date."""
    if found := _ELAPSED.fullmatch(text):
        days, hours, minutes, seconds = (_number(part) for part in found.groups())
        return dt.timedelta(days, seconds, hours=hours, minutes=minutes)
    if found := _MINUTES.fullmatch(text):
        return dt.timedelta(minutes=int(found[1]), seconds=_number(found[2]))
    if (found := _TIME.match(text)) and not (found["zone"] or found["sign"] or found["year"]):
        with contextlib.suppress(ValueError):
            return _since_midnight(found)
    return None


def is_date(text: str) -> bool:
    """Whether it is a date or a clock's time. Digits alone are taken to be a number."""
    if text.isdigit() or len(text) > _LONGEST:
        return False
    for order in DAY_FIRST, MONTH_FIRST:
        with contextlib.suppress(DateError):
            return bool(parse(text, order))
    return clock_time(text) is not None


def is_date_in_digits(text: str) -> bool:
    with contextlib.suppress(DateError):
        return bool(_DIGITS_ONLY.fullmatch(text) and parse(text, None))
    return False


def parse(text: str, order: str | None) -> tuple[dt.datetime, str]:
    """The moment, with its offset if it has one, and the abbreviation of its zone if only that."""
    try:
        if found := text.isdigit() and _DIGITS_ONLY.fullmatch(text):
            text = found[1] + (f"T{found[2]}" if found[2] else "")
        with contextlib.suppress(ValueError):
            return dt.datetime.fromisoformat(text), ""
        day, time = _split(text)
        moment = _day(day, order)
        if time is None:
            return moment, ""
        moment += _since_midnight(time)
        if not time["sign"]:
            return moment, (time["zone"] or "").upper()
        offset = dt.timedelta(hours=int(time["hours"]), minutes=_number(time["minutes"]))
        return moment.replace(tzinfo=dt.timezone(-offset if time["sign"] == "-" else offset)), ""
    except (ValueError, OverflowError):
        fix = "write it as in 2026-03-01 09:30:00"
        if order and _YEAR_LAST.match(text):
            fix = f"dates here are read {order}"
        raise DateError(f"{shown(text)} is not a date and time; {fix}") from None


def order_shown_by(texts: Iterable[str]) -> tuple[str | None, bool]:
    """Whether day or month comes first, if a date shows it; and whether the dates differ."""
    before, is_day_first, differ = None, False, False
    for text in texts:
        if found := _YEAR_LAST.match(_WEEKDAY.sub("", text)):
            first, mark, second, year = found.groups()
            if int(second) > 12 >= int(first):
                return MONTH_FIRST, True
            is_day_first |= int(first) > 12 or mark == "."  # points never follow a month first
            is_new = before is not None and before[0] != found[0]
            # 26/03/01 may begin with its year, unless the end stays while the date moves on.
            if is_day_first and (len(year) == 4 or (before and is_new and before[4] == year)):
                return DAY_FIRST, True
            before, differ = found, differ or is_new
    return DAY_FIRST if is_day_first and not differ else None, differ


def needs_order(text: str) -> bool:
    return bool(_YEAR_LAST.match(_WEEKDAY.sub("", text)))


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    if len(text) > _LONGEST:
        raise ValueError
    text = _WEEKDAY.sub("", text)
    text = re.sub(r"(?<=\d )(\d\d?)\.(\d\d)\.(\d\d)$", r"\1:\2:\3", text)  # 9.30.00
    text = re.sub(r"^(\d{4})年(\d\d?)月(\d\d?)日", r"\1-\2-\3", text)
    start = re.match(r"\d\d?/[A-Za-z]{3}/\d{4}|", text)  # a web server puts a colon after it
    time = _TIME.search(text, start.end() if start else 0)
    return (text[: time.start()] + (time["year"] or ""), time) if time else (text, None)


@functools.lru_cache(maxsize=64)
def _day(text: str, order: str | None) -> dt.datetime:
    if found := _YEAR_FIRST.fullmatch(text):
        if found[4] or found[2] != ".":  # 2026.5 is a number
            return dt.datetime(int(found[1]), int(found[3]), int(found[4] or 1))
    elif order and (found := _YEAR_LAST.fullmatch(text)):
        day, month = found.group(1, 3) if order == DAY_FIRST else found.group(3, 1)
        return dt.datetime(_year(found[4]), int(month), int(day))
    for pattern in _NAMED:
        if found := pattern.fullmatch(text):
            [number] = (k for k, m in enumerate(_MONTHS, 1) if m.startswith(found["month"].lower()))
            return dt.datetime(_year(found["year"]), number, int(found["day"] or 1))
    return dt.datetime.combine(dt.date.fromisoformat(text), dt.time())


def _year(digits: str) -> int:
    short = _FIRST_SHORT_YEAR + (int(digits) - _FIRST_SHORT_YEAR) % 100
    return int(digits) if len(digits) == 4 else short


def _number(digits: str | None) -> float:
    return float((digits or "0").replace(",", "."))


def _since_midnight(time: re.Match[str]) -> dt.timedelta:
    hour, minute, second = int(time["hour"]), int(time["minute"]), _number(time["second"])
    if hour > (12 if time["half"] else 24) or minute > 59 or second >= 61:
        raise ValueError
    if time["half"]:
        hour = hour % 12 + 12 * (time["half"].lower() == "p")
    return dt.timedelta(hours=hour, minutes=minute, seconds=second)


def placed(
    moment: dt.datetime, abbreviation: str, zone: str | None, before: dt.datetime | None
) -> dt.datetime:
    """With a fixed offset, if any is known. The row `before` tells apart an hour that repeats."""
    if moment.tzinfo:
        return moment
    if zone:
        rules = zoneinfo.ZoneInfo(zone)
        early, late = moment.replace(tzinfo=rules), moment.replace(tzinfo=rules, fold=1)
        if not abbreviation:
            return _local(_fixed(early), _fixed(late), zone, before)
        for each in early, late:
            if each.tzname() == abbreviation:
                return _fixed(each)
    if not abbreviation:
        return moment
    if abbreviation not in _HOURS_AHEAD:
        fix = log_lines({"zone": "the name of yours"}, zone="Asia/Kolkata")
        raise DateError(f"the time zone {abbreviation!r} is not known; {fix}")
    return moment.replace(tzinfo=dt.timezone(dt.timedelta(hours=_HOURS_AHEAD[abbreviation])))


def _fixed(moment: dt.datetime) -> dt.datetime:
    """Python subtracts two times of one zone by the wall clock, so only the offset is kept."""
    return moment.replace(tzinfo=dt.timezone(moment.utcoffset() or dt.timedelta()), fold=0)


def _local(
    early: dt.datetime, late: dt.datetime, zone: str, before: dt.datetime | None
) -> dt.datetime:
    if early > late:
        raise DateError(
            f"the clocks of {zone} skipped {early:%Y-%m-%d %H:%M}; "
            "if the logger keeps no summer time, remove log.zone"
        )
    return late if before and early <= before else early
