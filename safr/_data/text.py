"""Text that prints on any console."""

import sys

# The symbols in safr's own sentences, for consoles and files that lack them.
_SPELLED = {
    "−": "-",
    "–": "-",
    "—": "-",
    "×": "x",
    "…": "...",
    "∞": "inf",
    "≥": ">=",
    "≤": "<=",
    "±": "+/-",
    "²": "^2",
    "α": "alpha",
    "β": "beta",
    "γ": "gamma",
    "λ": "lambda",
    "ρ": "rho",
    "σ": "sigma",
    "χ": "chi",
}
# Python counts a new line and a no-break space as unprintable, but they do no harm.
_HARMLESS = "\n\xa0"


def encodable(text: str, encoding: str | None = None) -> str:
    """The text with whatever the encoding lacks spelled out or escaped. By default, that of standard output."""
    # Standard output may be absent, or be replaced by an object that has no encoding.
    encoding = encoding or getattr(sys.stdout, "encoding", None) or "utf-8"
    replacements = {}
    for char in set(text):
        if not char.encode(encoding, "ignore"):
            replacements[ord(char)] = _SPELLED.get(char, _escaped(char))
    return text.translate(replacements)


def visible(text: str) -> str:
    """The text with its control characters written out, as they break figures and can move a terminal's cursor."""
    return "".join(char if char.isprintable() or char in _HARMLESS else _escaped(char) for char in text)


def _escaped(char: str) -> str:
    """The character as Python would write it in ASCII, without the quotes."""
    return ascii(char)[1:-1]
