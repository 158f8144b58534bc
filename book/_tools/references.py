"""A page's cross-references and citations as the site words them, for notebooks that cannot link."""

import re

from pybtex.backends import plaintext
from pybtex.database import Entry
from pybtex.richtext import Text
from sphinx.environment import BuildEnvironment
from sphinx.util import docname_join


def _authors(entry: Entry) -> str:
    people = entry.persons.get("author") or entry.persons["editor"]
    # Asking for this backend by its name would search every installed package, for each author.
    as_text = plaintext.Backend()
    names = [Text.from_latex(" ".join(own.prelast_names + own.last_names)).render(as_text) for own in people]
    return " and ".join(names) if len(names) <= 2 else f"{names[0]} et al."


def spelt_out(text: str, env: BuildEnvironment, page: str) -> str:
    """Exercises, equations and figures take their numbers on the site, by which a lecturer will set them."""
    sources = env.domaindata["cite"]["bibdata"].data.entries
    numbers = {
        label.removeprefix("equation-"): ".".join(map(str, number))
        for kinds in env.toc_fignumbers.values()
        for kind in kinds.values()
        for label, number in kind.items()
    }

    def cited(keys: str, form: str) -> str:
        entries = (sources[key.strip()] for key in keys.split(","))
        return "; ".join(form.format(_authors(entry), entry.fields["year"]) for entry in entries)

    def title(target: str) -> str:
        found = env.titles.get(docname_join(page, target))
        return found.astext() if found else target

    words = {
        r"\{exercise\}(?=.*\n:label: ([\w-]+)\n)": lambda label: f"{{exercise}} {numbers.get(label, '')}",
        r"\$\$ \(([\w-]+)\)": lambda label: f"$$\n\n({numbers.get(label, label)})",
        r"\{eq\}`([^`]*)`": lambda label: f"({numbers.get(label, label)})",
        r"\{numref\}`([^`]*)`": lambda label: f"Fig. {numbers.get(label, label)}",
        r"\{doc\}`([^`<]*)`": lambda target: f"*{title(target)}*",
        r"\{cite:t\}`([^`]*)`": lambda keys: cited(keys, "{} ({})"),
        r"\{cite:p\}`([^`]*)`": lambda keys: f"({cited(keys, '{} {}')})",
    }
    for pattern, word in words.items():
        text = re.sub(pattern, lambda match, word=word: word(match[1]), text)  # type: ignore[misc]
    return text
