"""Index each command-line option as one word, which ``_static/search.js`` then looks for."""

import re

from sphinx.search.en import SearchEnglish

_OPTION = re.compile(r"(?<![\w-])--[a-z][\w-]*", re.IGNORECASE)


class EnglishWithOptions(SearchEnglish):
    def split(self, input: str) -> list[str]:
        return super().split(input) + _OPTION.findall(input)

    def stem(self, word: str) -> str:
        return word if _OPTION.fullmatch(word) else super().stem(word)
