"""The fenced blocks of the manual's pages, and the comments above them that say how to test them.

CONTRIBUTING.md describes those comments.
"""

import re
import shlex
from dataclasses import dataclass
from textwrap import dedent

from tests.conftest import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
MARK = r"^ *<!-- (not run|saved as): ([^\n]+) -->\n"
_BLOCK = re.compile(rf"((?:{MARK})*)^ *```(?P<language>\w*)\n(?P<code>.*?)^ *```$", re.M | re.S)


@dataclass(frozen=True)
class Block:
    """An example. ``excuse`` is why it is not run, and ``file`` is where the reader saves it."""

    language: str
    code: str
    excuse: str | None = None
    file: str | None = None

    def commands(self):
        """The words of each shell command, without any redirection of its output."""
        for line in self.code.replace("\\\n", " ").splitlines():
            for command in line.split(" && "):
                if words := shlex.split(command.partition(" > ")[0], comments=True):
                    yield words


def blocks(text):
    """The examples in a page's text."""
    found = []
    for block in _BLOCK.finditer(text):
        marks = dict(re.findall(MARK, block[1], re.M))
        language = {"bash": "sh"}.get(block["language"], block["language"])
        code = dedent(block["code"])
        found.append(Block(language, code, marks.get("not run"), marks.get("saved as")))
    return found
