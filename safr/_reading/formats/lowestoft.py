"""The Lowestoft (ICES) text formats, rewritten as ordinary tables.

A file of one table has a title, a line of codes, the first and last year, the first and last age, a shape code, and
then the values. A tuning file has a block for each fleet: its name, its years, a line that ends with its season, its
ages, and then a row for each year, which starts with the effort.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from safr._data.checks import MAX_AGES, MAX_YEARS, parse_year
from safr._errors import DataError
from safr._findings import Finding
from safr._reading.headings import FIRST_CALENDAR_YEAR, quantities
from safr._reading.options import AT_AGE
from safr._reading.parse_log import spans
from safr._reading.sheet import Cell, Sheet, any_number, clean, is_number

#: The forms of sheet that are made here.
TABLE = "a Lowestoft file"
TUNING = "a Lowestoft tuning file"

# The form of a file is judged from its first lines. Its years come within the first few that are not comments.
_TOP_LINES = 100
_LINES_TO_YEARS = 6
# A table and a fleet each have three lines of figures above their values.
_HEADER_LINES = 3

# The shape codes.
_MATRIX = 1
_ONE_ROW_FOR_ALL_YEARS = 2
_ONE_VALUE = 3
_ONE_VALUE_A_YEAR = 5
_SHAPES_BY_AGE = {
    "counts": (_MATRIX, _ONE_ROW_FOR_ALL_YEARS, _ONE_VALUE),
    "sample": (_MATRIX, _ONE_ROW_FOR_ALL_YEARS, _ONE_VALUE),
    "survey": (_MATRIX,),
    **dict.fromkeys(AT_AGE, (_MATRIX, _ONE_ROW_FOR_ALL_YEARS, _ONE_VALUE, _ONE_VALUE_A_YEAR)),
}
_SHAPES_WITHOUT_AGES = (_ONE_VALUE, _ONE_VALUE_A_YEAR)
# What the second code of a file stands for. Many files have 2, for numbers, whatever they hold.
_CODES = {3: "catch weights", 4: "stock weights", 5: "natural mortality", 6: "maturity"}
_MISSING = -1


class _Line(NamedTuple):
    #: The line's number in the file.
    number: int
    words: list[str]


# Each row's number in the file, and its cells.
_Table = list[tuple[int, list[Cell]]]
# A row's number in the file, and its cells by heading.
_Record = tuple[int, dict[str, Cell]]


def as_sheet(name: str, text: str, purpose: str) -> Sheet | None:
    """The table in a Lowestoft file, or None for any other text."""
    file = _File(name, purpose)
    top = _lines(text.split("\n", _TOP_LINES)[:_TOP_LINES])
    for at in range(min(_LINES_TO_YEARS, len(top))):
        if _starts_table(top, at):
            rows = file.table(_lines(text.split("\n"))[at:])
            title = _title(top[:at], purpose)
            return Sheet.from_rows(name, rows, delimiter=",", form=TABLE, title=title, notes=file.notes)
        if _starts_fleet(top, at):
            rows = file.tuning(_lines(text.split("\n")))
            return Sheet.from_rows(name, rows, delimiter=",", form=TUNING, notes=file.notes)
    return None


def _title(above_years: list[_Line], purpose: str) -> str:
    """The file's title. If that does not say what the file holds, the code that does is spelled out after it."""
    if not above_years:
        return ""
    title = " ".join(above_years[0].words)
    codes = _integers(above_years[-1].words)
    if len(codes) > 1 and codes[1] in _CODES and purpose in AT_AGE and not quantities(title):
        return f"{title} (code {codes[1]}, for {_CODES[codes[1]]})"
    return title


def _lines(texts: list[str]) -> list[_Line]:
    """The words of each line that has any, without comments."""
    delimiter = _delimiter(texts)
    lines = []
    for number, text in enumerate(texts, 1):
        before_comment = text.partition("#")[0]
        # Old DOS files end with the character 1A.
        bare = re.sub(r'["\x1a]', "", before_comment)
        words = bare.replace(delimiter, " ").split()
        if words:
            lines.append(_Line(number, _without_commas(words)))
    return lines


def _delimiter(texts: list[str]) -> str:
    """A spreadsheet saves the file with commas or semicolons, which show on the line of years."""
    matches = [re.match(r"\d{4}([,;])\d{4}[,;\s]*$", text) for text in texts[:_TOP_LINES]]
    return min((match[1] for match in matches if match), default=" ")


def _without_commas(words: list[str]) -> list[str]:
    """A comma in a word is a decimal mark, unless the line is one word with too many commas to be a number."""
    if len(words) == 1 and words[0].count(",") > 1 and not is_number(words[0]):
        return words[0].rstrip(",").split(",")
    return [word.rstrip(",") for word in words]


def _integers(words: list[str]) -> list[int]:
    """The whole numbers that a line starts with."""
    integers = []
    for word in words:
        if not re.fullmatch("-?[0-9]{1,9}", word):
            break
        integers.append(int(word))
    return integers


def _starts_table(lines: list[_Line], at: int) -> bool:
    """Whether the years, the ages and the shape code are here, with the title lines above them."""
    if at + _HEADER_LINES > len(lines):
        return False
    codes = _integers(lines[at - 1].words) if at else []
    years = _integers(lines[at].words)
    ages = _integers(lines[at + 1].words)
    shape = _integers(lines[at + 2].words)
    if len(years) < 2 or len(ages) < 2 or not shape or max(*ages[:2], shape[0]) >= FIRST_CALENDAR_YEAR:
        return False
    is_bare = len(years) == 2 and len(ages) == 2 and len(shape) == 1
    has_calendar_years = min(years[:2]) >= FIRST_CALENDAR_YEAR
    if is_bare and has_calendar_years:
        return True
    # Anything less must have the line of codes too, as a plain table may start with the same figures.
    has_room_for_title_and_codes = lines[at].number > 2
    if not has_room_for_title_and_codes:
        return False
    if is_bare:
        return len(codes) == 2
    return has_calendar_years and len(codes) >= 2 and codes[0] < FIRST_CALENDAR_YEAR


def _starts_fleet(lines: list[_Line], at: int) -> bool:
    """Whether a tuning fleet's years, season and ages are here, under its name."""
    if at < 1 or at + _HEADER_LINES > len(lines):
        return False
    years = _integers(lines[at].words)
    # The season is the third and fourth of four numbers.
    with_season = lines[at + 1].words[:4]
    ages = _integers(lines[at + 2].words)
    if len(years) != 2 or len(ages) != 2 or len(with_season) != 4:
        return False
    return min(years) >= FIRST_CALENDAR_YEAR and ages[0] < FIRST_CALENDAR_YEAR and all(map(is_number, with_season))


def _is_remark(line: _Line) -> bool:
    """Whether a line starts with a word, other than one for a missing value."""
    first = line.words[0]
    return re.match(r"[^\W\d]{3}", first) is not None and clean(first) is not None


def _rewrapped(lines: list[_Line], columns: int) -> list[_Line]:
    """The same words, with ``columns`` of them on each line."""
    numbers = [line.number for line in lines for _ in line.words]
    words = [word for line in lines for word in line.words]
    return [_Line(numbers[at], words[at : at + columns]) for at in range(0, len(words), columns)]


def _are_the_years(firsts: list[int | None], years: range, has_extra_column: bool) -> bool:
    """Whether the first value of each line is its year."""
    # Small numbers could be data, unless there is a column to spare.
    if firsts == list(years):
        return years[0] >= FIRST_CALENDAR_YEAR or has_extra_column
    in_two_digits = [year % 100 for year in years]
    counted_from_one = list(range(1, len(years) + 1))
    return has_extra_column and len(years) > 2 and firsts in (in_two_digits, counted_from_one)


def _is_run_of_years(firsts: list[int | None]) -> bool:
    """Whether the values are three or more calendar years in a row."""
    start = firsts[0]
    if len(firsts) <= 2 or start is None or start < FIRST_CALENDAR_YEAR:
        return False
    return firsts == list(range(start, start + len(firsts)))


@dataclass
class _File:
    """A Lowestoft file that is being read, and the notes made on the way."""

    name: str
    purpose: str
    notes: list[Finding] = field(default_factory=list)

    def table(self, lines: list[_Line]) -> _Table:
        """A header of ages, or of the purpose for one value a year, and the years down the side."""
        years = self._span(lines[0], "years", MAX_YEARS)
        ages = self._span(lines[1], "ages", MAX_AGES)
        shape = self._shape(lines[2])
        headings = [f"age {age}" for age in ages] if self.purpose in _SHAPES_BY_AGE else [self.purpose]
        varies_by_year = shape in (_MATRIX, _ONE_VALUE_A_YEAR)
        varies_by_age = shape in (_MATRIX, _ONE_ROW_FOR_ALL_YEARS)
        years_given = years if varies_by_year else years[:1]
        if varies_by_age:
            values = self._values(lines[_HEADER_LINES:], years_given, len(ages), f"{len(ages)} ages")
        else:
            values = self._values(lines[_HEADER_LINES:], years_given, 1, "its shape code calls for")

        rows: _Table = [(lines[1].number, ["year", *headings])]
        for at, year in enumerate(years):
            line = values[at] if varies_by_year else values[0]
            cells = [None if any_number(word) == _MISSING else clean(word) for word in line.words]
            if not varies_by_age:
                cells = [cells[0]] * len(headings)
            rows.append((line.number, [year, *cells]))
        return rows

    def tuning(self, lines: list[_Line]) -> _Table:
        """All the fleets in one table. The file's own count of them is often wrong, so they are found by form."""
        starts = [at for at in range(len(lines)) if _starts_fleet(lines, at)]
        # A fleet's values end at the next fleet's name, which is the line above its years.
        ends = [start - 1 for start in starts[1:]] + [len(lines)]
        records: list[_Record] = []
        times_seen: Counter[str] = Counter()
        for start, end in zip(starts, ends, strict=True):
            name = " ".join(lines[start - 1].words)
            times_seen[name] += 1
            if times_seen[name] > 1:
                name = f"{name} ({times_seen[name]})"
            body = start + _HEADER_LINES
            records += self._fleet(name, lines[start:body], lines[body:end])

        header = list(dict.fromkeys(heading for _, record in records for heading in record))
        first_ages = lines[starts[0] + 2]
        rows: _Table = [(first_ages.number, [*header])]
        for number, record in records:
            rows.append((number, [record.get(heading) for heading in header]))
        return rows

    def _fleet(self, name: str, header: list[_Line], body: list[_Line]) -> list[_Record]:
        """A record for each year of one fleet of a tuning file."""
        line_of_years, line_of_season, line_of_ages = header
        years = self._span(line_of_years, "years", MAX_YEARS)
        ages = self._span(line_of_ages, "ages", MAX_AGES)
        is_survey = self.purpose == "survey"
        # SAM gives an index of biomass the age −1.
        if ages[0] >= 0:
            headings = [f"age {age}" for age in ages]
            wanted = f"the effort and {len(ages)} ages"
        elif is_survey:
            headings = ["value"]
            wanted = "the effort and the index"
        else:
            self._note("fleet_without_ages", f"fleet {name!r} has no ages, and was not used.", fleet=name)
            return []
        timing = self._timing(line_of_season) if is_survey else None

        records = []
        for year, line in zip(years, self._values(body, years, len(headings) + 1, wanted), strict=True):
            # Any negative number stands for a missing value.
            effort, *cells = [None if (any_number(word) or 0) < 0 else clean(word) for word in line.words]
            record: dict[str, Cell]
            if is_survey:
                record = {"year": year, "survey": name, "effort": effort, "timing": timing}
            else:
                record = {"year": year, "fleet": name, "effort": effort}
            record.update(zip(headings, cells, strict=True))
            records.append((line.number, record))
        return records

    def _timing(self, line: _Line) -> float:
        """The middle of a survey's season, as a proportion of the year."""
        start = any_number(line.words[2]) or 0
        end = any_number(line.words[3]) or 0
        if not (0 <= start <= 1 and 0 <= end <= 1):
            raise DataError(
                f"{self.name}, row {line.number}: the season {start:g} to {end:g} is outside the year. Give its start "
                "and end as fractions of the year, from 0 to 1."
            )
        return (start + end) / 2

    def _span(self, line: _Line, what: str, limit: int) -> range:
        """The years or ages from the first to the last, as a line of the header gives them."""
        first, last = _integers(line.words)[:2]
        if not 0 <= last - first < limit:
            raise DataError(
                f"{self.name}, row {line.number}: {what} {first} to {last} must be in rising order, and less than "
                f"{limit:,} apart."
            )
        return range(first, last + 1)

    def _shape(self, line: _Line) -> int:
        shape = _integers(line.words)[0]
        allowed = _SHAPES_BY_AGE.get(self.purpose, _SHAPES_WITHOUT_AGES)
        if shape not in allowed:
            raise DataError(
                f"{self.name}, row {line.number}: shape code {shape} cannot hold the {self.purpose}. "
                f"Use one of {allowed}."
            )
        return shape

    def _values(self, lines: list[_Line], years: range, columns: int, wanted: str) -> list[_Line]:
        """A line of ``columns`` values for each year. ``wanted`` says in words what a line should hold."""
        while len(lines) > len(years) and _is_remark(lines[-1]):
            self._note("remark", f"row {lines[-1].number} is a remark, and was not used.", rows=[lines[-1].number])
            lines = lines[:-1]
        if len(lines) != len(years):
            # Values may flow over lines, if their number is exact.
            if sum(len(line.words) for line in lines) == len(years) * columns:
                return _rewrapped(lines, columns)
            where = f" from row {lines[0].number}" if lines else ""
            raise DataError(
                f"{self.name} has {len(lines)} rows of values{where}, but its header calls for {len(years)}. "
                "Correct the years."
            )
        lines = self._without_years(lines, years, columns)
        for number, words in lines:
            if len(words) < columns:
                raise DataError(f"{self.name}, row {number}: {len(words)} values for {wanted}. Write −1 where missing.")
        longer = [line.number for line in lines if len(line.words) > columns]
        if longer:
            text = f"row {spans(longer)} has more values than {wanted}; the last were not used."
            self._note("extra_values", text, rows=longer)
        return [_Line(line.number, line.words[:columns]) for line in lines]

    def _without_years(self, lines: list[_Line], years: range, columns: int) -> list[_Line]:
        """The format has no column of years, but people add one."""
        firsts = [parse_year(line.words[0]) for line in lines]
        has_extra_column = all(len(line.words) > columns for line in lines)
        if _are_the_years(firsts, years, has_extra_column):
            self._note("column_of_years", "the first column holds the years, so the values were taken after it.")
            return [_Line(line.number, line.words[1:]) for line in lines]
        if _is_run_of_years(firsts):
            raise DataError(
                f"{self.name}: the first column holds the years {firsts[0]} to {firsts[-1]}, but the header has "
                f"{years[0]} to {years[-1]}. Correct one of them."
            )
        return lines

    def _note(self, kind: str, text: str, **facts: object) -> None:
        self.notes.append(Finding(kind, f"{self.name}: {text}", **facts))
