"""A directive that lists the command line's options, taken from its parser.

``{options} report model`` lists the group "model" of ``safr report``. With a command alone, it lists that command's own
arguments and options, which are in no named group.
"""

# argparse has no public way to list a parser's commands or options.
# ruff: noqa: SLF001

import argparse
import re

from docutils import nodes
from sphinx import addnodes
from sphinx.util.docutils import SphinxDirective

from safr._cli.arguments import parser

_OWN_GROUPS = ("positional arguments", "options")
_OPTION = re.compile(r"(--[a-z][a-z-]*)")


def commands() -> dict[str, argparse.ArgumentParser]:
    (chooser,) = (action for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    return dict(chooser.choices)


def options_of(command: str, group: str | None = None) -> list[argparse.Action]:
    """The options in one group of a command, less ``--help``."""
    groups = {own.title: own._group_actions for own in commands()[command]._action_groups}
    titles = _OWN_GROUPS if group is None else (group,)
    return [action for title in titles for action in groups[title] if action.dest != "help"]


def _as_typed(action: argparse.Action) -> str:
    """Such as ``--years FIRST LAST``."""
    words = [", ".join(action.option_strings)]
    if isinstance(action.metavar, tuple):
        words += action.metavar
    elif action.metavar:
        words.append(action.metavar)
    elif action.choices:
        words.append(" | ".join(action.choices))
    elif action.nargs != 0:
        words.append(action.dest.upper())
    return " ".join(words).strip()


def _description(action: argparse.Action) -> nodes.paragraph:
    """The option's help. Any option that it names is set as code, or its two hyphens would become a dash."""
    paragraph = nodes.paragraph()
    for piece in _OPTION.split(str(action.help).replace("%%", "%")):
        paragraph += nodes.literal(text=piece) if _OPTION.fullmatch(piece) else nodes.Text(piece)
    return paragraph


class Options(SphinxDirective):
    required_arguments = 1
    optional_arguments = 1
    final_argument_whitespace = True

    def run(self) -> list[nodes.Node]:
        # Several commands have a --strict, and the first stands for them all in the index.
        indexed = self.env.temp_data.setdefault("indexed_options", set())
        index = addnodes.index(entries=[])
        listing = nodes.definition_list(classes=["simple"])
        for action in options_of(*self.arguments):
            term = nodes.term("", "", nodes.literal(text=_as_typed(action)))
            for name in action.option_strings:
                if name not in indexed:
                    indexed.add(name)
                    term["ids"].append(f"option{name}")
                    # Many pages mention an option, and the site's search puts this main index entry before them.
                    index["entries"].append(("single", name, f"option{name}", "main", None))
            listing += nodes.definition_list_item("", term, nodes.definition("", _description(action)))
        return [index, listing]
