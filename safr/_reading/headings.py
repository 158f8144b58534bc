"""What a column's heading says that the column holds. It is evidence, which the column's cells must bear out."""

import re
from functools import lru_cache

from safr._data.checks import MAX_AGES, parse_age, parse_year
from safr._reading.sheet import SUPERSCRIPT_DIGITS, Cell

# A longer cell is prose, and only its start is searched, so that the patterns stay quick.
_LONGEST_HEADING = 200
#: A calendar year has four digits. A smaller number may be an age, a code or a count of years.
FIRST_CALENDAR_YEAR = 1000
# A number outside these years is more likely to be a count than the year of a sample.
_FIRST_RECENT_YEAR = 1800
_LAST_RECENT_YEAR = 2200


def _having(words: str) -> str:
    """A pattern for any text that has one of these words."""
    return rf".*\b({words})\b.*"


_IN_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]| in .*")
# A heading with one of these words tells about a quantity, such as its error, and does not hold the quantity itself.
_ABOUT = (
    "rate|id|cv|se|sd|error|code|notes?|comments?|limits?|advice|price|(catch|landings|landed) value|^(ln|log)(?! book)"
)
# The slash, and what is in brackets, are gone by the time that a role is looked for.
_CATCH_RATE = re.compile(
    r"\b(catch|kg|lbs?|t|n|nos?|numbers?|fish)\.? ?(/|per ) ?(effort|day|h|hr|hour|tow|haul|trip|net|set)\b",
    re.IGNORECASE,
)
# Tried in order, on the heading in lower case without its units, digits or punctuation.
_ROLES = {
    "date": r"(?!.*\b(birth|hatch|read|aged|entry|entered)\b)" + _having("date|datum|fecha|datetime|timestamp"),
    "species": _having(r"species?|sp|\w*spp|taxon|esp[eéè]ci?e|(common|scientific|sci|latin) name|spec code|aphia")
    + r"|art|(fish )?stock( name| code| id| key label)?",
    "index": _having("per|cpue|index"),
    "year": r"(fishing |calendar |sampl(e|ing) |catch |survey )?(years?|yr|année|annee|año|ano|jahr|år)",
    "season": r"(fishing )?season",
    "cohort": r"year ?class|cohort|yc|(birth|brood|hatch) ?(year|yr)|year of birth",
    "age": r"(fish |otolith |final )?(ages?|âge|edad|idade|alder|alter)"
    r"( ?(group|class|rings?|years?|yrs?|y|months?|mo|days))?",
    "fleet": r"(fleet|habitat)( name)?",
    "survey": r"survey( name)?",
    "timing": r"(survey )?timing|time of year",
    "aged": r"(n|no|num|number|fish) aged|aged|sample size",
    "count": r"(n|no|num|numbers?|counts?)( ?(of )?fish| caught)?|\w{0,2}(n|no|num|numbers?) at \w+|freq|frequency"
    r"|fish( count)?|value|data|canum",
    "stratum": r"(ices |catch |fishing |sampling )?(quarter|qtr|q|month|half|semester|week|(sub ?)?(area|division)|"
    r"region|zone|stratum|rectangle|site|station|location|lake|river|port|country|nation|gear|method|metier|métier|"
    r"loc|mesh|vessel|ship|haul|tow|trip|sex|gender)( ?(id|code|name|type|num|size))?",
    # These count something, though not always fish.
    "other": r"(count|number|no|n) of .*",
    "effort": rf"(?!{_having(_ABOUT)})"
    + _having("effort")
    + r"|(\w+ )?\w*(days|hours)( fished| fishing| at sea)?|trips",
    "detail": _having(
        f"{_ABOUT}|remarks?|tag|serial|date|time|day|depth|temp(erature)?|lat(itude)?|lon(g|gitude)?|"
        "mat(urity)?|stage|reader|ager|sampler|collector|observer|quality|method|type|samples|nsamp|girth|radius|gonad"
    )
    + r"|(fish|otolith|specimen|sample|record|row|haul|tow|station|trip|set|net) ?(no|nr|num|number|id)"
    r"|otolith|specimen|sample|record|row|unnamed|\w+id|ind(ividual)? (weight|wt|wgt)",
    "catch": _having("catch(es)?|landings|landed|yield|harvest") + "|tonnes",
    "length": _having("length|len|lngt|lgth|tl|fl|sl|longueur|talla|lengde|länge") + "|size( class)?|cm|mm|inch(es)?",
    "weight": r"(mean |average |avg |fish |body |whole |round )?(weight|wt|wgt|mass|w)( at age)?( kgs?| g| lbs?)?"
    r"|weca",
    "total": r"(grand |row |column )?(totals?|sum)( .*)?|all( ages| years)?|mean|average"
    r"|totale|totalt|totaal|gesamt|summe|summa|suma|всего|итого",
    "M": r"m|nm|nat(ural)? ?mort(ality)?|mortality",
}
# Headings that have their role only where no column has a better claim to it.
_WEAK = re.compile(
    r"(?!(boat ?|vessel |fishing |sea )?(days|hours)\b)(?!.*effort).*(days|hours).*"
    r"|data|canum|.* at (?!age)\w+|age ?(rings?|months?|mo)|w|mass"
)
# Each unit's kind, and the ways to write it.
_UNITS = {
    "tonnes": ("weight", "t|mt|tonnes?|tons?"),
    "kilograms": ("weight", "kgs?|kilos?|kilograms?"),
    "grams": ("weight", "g|grams?"),
    "pounds": ("weight", "lbs?|pounds?"),
    "ounces": ("weight", "oz|ounces?"),
    "centimetres": ("length", "cm"),
    "millimetres": ("length", "mm"),
    "inches": ("length", "inch|inches"),
    "months": ("time", "months?|mo|mos|mon|mons|mn?ths?|mois|meses|monaten?|måneder|mnd"),
    "weeks": ("time", "weeks?|wks?"),
    "days": ("time", "days?|jours|d[ií]as|tagen?|dager"),
    "hours": ("time", "hours?|hrs?"),
    "per cent": ("share", "%|percent|pct"),
}
# The words for each quantity that is given by age.
_QUANTITIES = {
    "M": r"(?<!fishing )(?<!total )\bmortality|\b(m|nm|natmor\w*)\b",
    "maturity": r"matur|ogive|\b(mat|matprop|mo)\b",
    "weight": r"(?<!stock )(?<!stock mean )\b(weights?|wt|wgt|waa|weca|^kg$)\b",
    "stock weight": r"\bstock (mean )?(weights?|wt|wgt)\b|\b(sw|west)\b",
}
# As in agecap, lencap and otoage.
_RUN_TOGETHER = re.compile(
    r"\b(age(?!n[ct]|ing|rs)(?=[a-z]{2})|len(?=cap|cl|cm|mm)|(oto|otolith|scale|spine|final|total|true|est|fish|cap)(?=age\b))"
)
# How the last age group is headed where its age goes without saying.
_OLDER = re.compile(
    r"(age ?)?(\+|plus)[ _.-]?(gp|grp?|group)?\.?|(gp|grp?|group) ?\+|(and )?older( fish)?", re.IGNORECASE
)
# What a spreadsheet makes of an age group such as 3-4: a date, or the serial number of one.
_DATE = re.compile(
    r"\d+[-/.]\d+[-/.]\d+.*|\d+/\d+|[34]\d{4}|"
    r"(\d+[-/. ]+)?(jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*([-/. ]+\d+)?",
    re.IGNORECASE,
)
# A year such as 2011 or 2011/12, with the text before and after it.
_YEAR_IN_WORDS = re.compile(r"(?P<before>\D*)(?P<year>(?:1[89]|20)\d\d(?:[/-]\d+)?)(?P<after>\D*)")
# R turns the heading 3-4 into X3.4, and the heading 5+ into "X5.". Others write the plus group as 5+gp.
_MANGLED_RANGE = re.compile(r"(?:X|[Aa]ge[._]?)(?P<start>\d+)\.(?P<end>\d+)")
_MANGLED_PLUS_GROUP = re.compile(r"^(?:X|[Aa]ge[._]?)(\d+)\.$|^(\d+) ?\+ ?(?i:gp|grp|group)$")
# As in 000s, 1,000, thousands and 10^3, but not 1000 m.
_MULTIPLES = re.compile(r"(?<![\d.,])(10*[ ,.]?)?000(?! ?k?m\b)|thous|million|10(\^|\*\*|[³⁶])")


def words(heading: Cell) -> list[str]:
    """A heading's words in lower case, however they were joined."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(heading or "")[:_LONGEST_HEADING]).lower()
    text = _RUN_TOGETHER.sub(r"\g<0> ", text)
    return re.findall(rf"[^\W\d_{SUPERSCRIPT_DIGITS}]+|%", text)


def _bare(heading: Cell) -> str:
    """A heading's words without its units."""
    without_units = _IN_BRACKETS.sub("", str(heading or "")[:_LONGEST_HEADING].replace("_", " "))
    return " ".join(word for word in words(without_units) if word != "%")


@lru_cache(maxsize=4096)
def role(heading: Cell) -> str:
    """The role that a heading suggests, or "other"."""
    if _CATCH_RATE.search(str(heading)[:_LONGEST_HEADING]):
        return "index"
    text = _bare(heading)
    for name, pattern in _ROLES.items():
        if re.fullmatch(pattern, text):
            return name
    return "other"


def is_weak(heading: Cell) -> bool:
    """Whether a heading has its role only where no other column has a better claim to it."""
    return _WEAK.fullmatch(_bare(heading)) is not None


def unit(heading: Cell) -> tuple[str, str]:
    """The unit that a heading names and its kind, or two empty strings."""
    said = words(heading)
    for name, (kind, ways) in _UNITS.items():
        if any(re.fullmatch(ways, word) for word in said):
            return name, kind
    return "", ""


def mentions_age(heading: Cell) -> bool:
    return bool({"age", "ages", "âge", "edad", "idade", "alder", "alter", "annuli", "rings"} & set(words(heading)))


def quantities(text: Cell) -> set[str]:
    """The values by age that a heading, a title or a file's name speaks of."""
    said = " ".join(words(text))
    found = {name for name, pattern in _QUANTITIES.items() if re.search(pattern, said)}
    # Weights that are not said to be of the catch may be of the stock.
    if "weight" in found and "catch" not in said:
        found.add("stock weight")
    return found


def is_size(heading: Cell) -> bool:
    """Whether a heading is that of a fish's length or weight."""
    if role(heading) in ("length", "weight"):
        return True
    # A unit alone, such as "kg", heads a weight.
    _, kind = unit(heading)
    return len(words(heading)) == 1 and kind == "weight"


def is_age(cell: Cell) -> bool:
    age = parse_age(cell)
    return age is not None and age[0] <= MAX_AGES


def age_label(cell: Cell) -> str:
    """An age in one spelling."""
    age, plus = parse_age(cell) or (float("nan"), False)
    return f"{age:g}+" if plus else f"{age:g}"


def means_older(cell: Cell) -> bool:
    """Whether a label such as +gp stands for all the fish older than the last age."""
    return _OLDER.fullmatch(str(cell)) is not None


def _bare_years(header: list[Cell]) -> list[Cell]:
    """Take off the words that every year's heading has, as in year2011 or n_2011."""
    matches = [_YEAR_IN_WORDS.fullmatch(str(cell)) for cell in header]
    around = [f"{match['before']} {match['after']}" for match in matches if match]
    share_words = len(around) > 1 and len(set(around)) == 1 and words(around[0])
    if not share_words or role(around[0]) in ("cohort", "length"):
        return header
    return [match["year"] if match else cell for cell, match in zip(header, matches, strict=True)]


def unmangled(header: list[Cell]) -> list[Cell]:
    """Undo what programs do to headings that start with a digit. R turns 3-4 and 5+ into X3.4 and X5."""
    ranges = [_MANGLED_RANGE.fullmatch(str(cell)) for cell in header]
    each_is_a_year_wide = all(int(found["end"]) == int(found["start"]) + 1 for found in ranges if found)
    restored: list[Cell] = []
    for cell, found in zip(_bare_years(header), ranges, strict=True):
        if found and each_is_a_year_wide:
            restored.append(f"age {found['start']}")
        elif isinstance(cell, str):
            restored.append(_MANGLED_PLUS_GROUP.sub(r"age \1\2+", cell))
        else:
            restored.append(cell)
    return restored


def is_calendar_year(cell: Cell) -> bool:
    year = parse_year(cell)
    return year is not None and year >= FIRST_CALENDAR_YEAR


def is_recent_year(cell: Cell) -> bool:
    year = parse_year(cell)
    return year is not None and _FIRST_RECENT_YEAR <= year <= _LAST_RECENT_YEAR


def is_total(cell: Cell) -> bool:
    """Whether a row's label says that it sums up other rows."""
    return isinstance(cell, str) and not is_age(cell) and (role(cell) == "total" or words(cell) == ["subtotal"])


def not_an_age(cell: Cell) -> str:
    """Why a cell that should be an age is not, and the fix."""
    if _DATE.fullmatch(str(cell)):
        return f"{cell!r} looks like an age that a spreadsheet turned into a date. Write one age, such as 3 for 3-4."
    return f"{cell!r} is not an age group. Write ages as 3, 3-4 or 10+, up to {MAX_AGES}, a year wide."


def may_be_age(heading: Cell) -> bool:
    """Whether an unrecognised heading is too like an age for its column to be passed over."""
    like_an_age = r"\d|\+|(?i:plus|\b(older|over|inf))|^(I|[IVX]{2,})$"
    return role(heading) == "other" and bool(re.search(like_an_age, str(heading)))


def in_multiples(heading: Cell) -> bool:
    """Whether a heading says that its numbers are in thousands or millions."""
    return _MULTIPLES.search(str(heading).lower()) is not None


def counts_fish(heading: Cell) -> bool:
    """Whether a catch's heading says that it is in numbers, with no multiplier."""
    says_numbers = any(word in ("number", "numbers", "fish", "individuals", "n", "no") for word in words(heading))
    has_multiplier = in_multiples(heading) or "mill" in str(heading).lower()
    name_of_unit, _ = unit(heading)
    return says_numbers and not has_multiplier and not name_of_unit
