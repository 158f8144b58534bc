"""The reference on the command line lists the options that the parser has."""

import re
from pathlib import Path

import pytest

from book._tools.options import commands, options_of

PAGE = (Path(__file__).parents[2] / "book" / "reference" / "command_line.md").read_text(encoding="utf-8")
LISTS = re.findall(r"^```\{options\} (\S+) ?(.*)$", PAGE, re.MULTILINE)


@pytest.mark.parametrize("command", commands())
def test_every_option_of_a_command_is_listed_as_its_own_or_as_shared(command):
    own = [options_of(command) for name, group in LISTS if name == command and not group]
    shared = [options_of(name, group) for name, group in LISTS if group]
    listed = {name for actions in own + shared for action in actions for name in action.option_strings}
    in_usage = set(re.findall(r"--[a-z][a-z-]*", commands()[command].format_usage()))
    assert own
    assert in_usage <= listed
