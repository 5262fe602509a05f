"""MkDocs hooks that turn the pages, which are written to be read on GitHub, into the site.

README.md and CONTRIBUTING.md join the pages, files that a page links to are copied, and mathematics
becomes MathML, which browsers draw themselves. Neither building nor reading needs a network.
A warning fails the build.
"""

import html
import logging
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from math_core import LatexError, LatexToMathML
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from pymdownx.slugs import slugify

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
ROOT_PAGES = {ROOT / "README.md": "index.md", ROOT / "CONTRIBUTING.md": "contributing.md"}

LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")
FENCED = re.compile(r"(^ *```.*?^ *```$)", re.MULTILINE | re.DOTALL)
DISPLAYED = re.compile(r"^( *)\$\$.+?\$\$ *$", re.MULTILINE | re.DOTALL)
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)

CONVERTER = LatexToMathML(allow_unreliable_rendering=True, fancy_error=False)

log = logging.getLogger("mkdocs.hooks.site")


def on_config(config: MkDocsConfig) -> None:
    """Give headings GitHub's anchors, and list the pages that ``nav`` leaves out."""
    config.mdx_configs["toc"]["slugify"] = slugify(case="lower")
    if unlisted := {page.name for page in DOCS.glob("*.md")} - set(_listed(config.nav)):
        config.nav.append({"More": sorted(unlisted)})


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the pages at the repository's root, and the files outside docs/ that pages link to."""
    for source in [*ROOT_PAGES, *DOCS.glob("*.md")]:
        if source in ROOT_PAGES:
            files.append(File.generated(config, ROOT_PAGES[source], abs_src_path=str(source)))
        for link in LINK.findall(FENCED.sub("", source.read_text("utf-8"))):
            target = (source.parent / link).resolve()
            place = _place(target)
            if place.startswith("files/") and target.is_file() and place not in files.src_uris:
                files.append(File.generated(config, place, abs_src_path=str(target)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point links at the site's copies, and bridge the two dialects of Markdown."""
    folder = Path(page.file.abs_src_path).parent

    def translate(text: str) -> str:
        text = LINK.sub(lambda link: _place((folder / link[0]).resolve()), text)
        text = DISPLAYED.sub(r"\n\g<0>\n", text)
        # In a table, GitHub wants a bar in code escaped, and MkDocs would show the backslash.
        return re.sub(r"`[^`]*`", lambda code: code[0].replace(r"\|", "|"), text)

    return _outside_code(markdown, translate)


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Turn LaTeX into MathML, and warn of any that would be shown raw."""

    def mathml(formula: re.Match[str]) -> str:
        latex, displayed = html.unescape(formula[2]), formula[1] == "div"
        try:
            markup = CONVERTER.convert_with_local_state(latex, displaystyle=displayed)
        except LatexError as error:
            log.warning(f"{page.file.src_uri}: {error}, in: {latex}")
            return ""
        return f'<div class="equation">{markup}</div>' if displayed else markup

    content = FORMULA.sub(mathml, content)
    shown = re.sub(r"<(code|pre)\b.*?</\1>|<[^>]*>", "", content, flags=re.DOTALL)
    for raw in re.findall(r"(?:\$|\\[a-zA-Z]+).{0,40}", shown):
        log.warning(f"{page.file.src_uri}: this mathematics is not rendered: {raw}")
    return content


def _place(target: Path) -> str:
    """Where a file of the repository lies in the site. A browser shows a .txt file as text."""
    if target in ROOT_PAGES:
        return ROOT_PAGES[target]
    if target.is_relative_to(DOCS):
        return target.relative_to(DOCS).as_posix()
    return f"files/{target.relative_to(ROOT).as_posix().lstrip('.')}.txt"


def _outside_code(markdown: str, change: Callable[[str], str]) -> str:
    pieces = FENCED.split(markdown)
    return "".join(piece if k % 2 else change(piece) for k, piece in enumerate(pieces))


def _listed(nav: list | dict | str) -> Iterator[str]:
    if isinstance(nav, str):
        yield nav
    else:
        for entry in nav.values() if isinstance(nav, dict) else nav:
            yield from _listed(entry)
