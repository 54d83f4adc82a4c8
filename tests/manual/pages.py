"""Reads the links, anchors and code of Markdown pages, and finds links that lead nowhere."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt
from markdown_it.token import Token

SHELL_LANGUAGES = {"", "sh", "bash", "console"}


@dataclass
class Page:
    links: list[str]
    """The targets of its links and pictures, as they are written."""
    anchors: set[str]
    code: list[str]
    """Each line of its shell blocks, and each piece of inline code."""


def read(path: Path) -> Page:
    tokens = MarkdownIt("commonmark").enable("table").parse(path.read_text())
    page = Page(links=[], anchors=set(anchors(tokens)), code=[])
    for token in tokens:
        if token.type in ("fence", "code_block") and token.info in SHELL_LANGUAGES:
            page.code += token.content.replace("\\\n", " ").splitlines()
        for child in token.children or []:
            if child.type == "link_open":
                page.links.append(str(child.attrs["href"]))
            elif child.type == "image":
                page.links.append(str(child.attrs["src"]))
            elif child.type == "code_inline":
                page.code.append(child.content)
    return page


def anchors(tokens: list[Token]) -> Iterator[str]:
    """The anchor that GitHub gives each heading. A repeated heading gets -1, -2 and so on."""
    seen: Counter[str] = Counter()
    for opening, heading in zip(tokens, tokens[1:]):
        if opening.type != "heading_open":
            continue
        text = "".join(child.content for child in heading.children or [] if child.type in ("text", "code_inline"))
        anchor = re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-")
        yield f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor
        seen[anchor] += 1


def relative_links(path: Path, page: Page) -> Iterator[tuple[str, Path, str]]:
    """Each link within the repository, with the file and the anchor that it names."""
    for link in page.links:
        url = urlsplit(link)
        if not url.scheme:
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            yield link, target, unquote(url.fragment)


def dead_links(path: Path, pages: dict[Path, Page]) -> list[str]:
    dead = []
    for link, target, anchor in relative_links(path, pages[path]):
        known_anchors = pages[target].anchors if target in pages else set()
        if not target.exists() or (anchor and anchor not in known_anchors):
            dead.append(link)
    return dead


def unreachable(start: Path, pages: dict[Path, Page]) -> set[Path]:
    """The pages to which no chain of links leads from `start`."""
    unseen = set(pages) - {start}
    waiting = [start]
    while waiting:
        path = waiting.pop()
        for _, target, _ in relative_links(path, pages[path]):
            if target in unseen:
                unseen.remove(target)
                waiting.append(target)
    return unseen
