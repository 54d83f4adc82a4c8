"""No link in the manual is dead, no page is out of reach, and its command lines fit the binary."""

import re
import subprocess
from functools import cache
from pathlib import Path

from commands import command_lines, mistakes
from pages import Page, dead_links, read, unreachable
from support.checks import Checks, run
from support.gateway import ROOT

SHOWN_BY_HOME_ASSISTANT = ROOT / "addon/DOCS.md"
"""The add-on's own tab shows this page, so it needs no link from the README."""
PAGE_IN_SOURCE = re.compile(r"(?:(?<![\w/])|(?<=\.\./))docs/[a-z0-9/-]+\.md")
"""A page of ours, as comments and tests name it, and no part of a URL."""

FAULTY_PAGE = """\
# A `[title]`

## Twice

## Twice

[Fine](#a-title), [fine](#twice-1), [fine](other.md#there), [fine](https://example.org/gone.md), `[code](gone.md)`.
[No page](gone.md), [no anchor](#twice-2), [not there](other.md#here), ![no picture](gone.png).

| A table |
|---|
| [in a cell](cell.md), `bus2mqtt scna` |

```sh
# Not a heading
journalctl -u bus2mqtt -f
sudo bus2mqtt scan /dev/ttyUSB0 --output config.toml    # --comment
echo 01 | bus2mqtt decode --protocl modbus
```

    $ bus2mqtt import home-assistent a.yaml
    docker exec gateway bus2mqtt check -x && cargo run -- health --output a
"""


def repository_files(*patterns: str) -> list[Path]:
    command = ["git", "ls-files", "--cached", "--others", "--exclude-standard", *patterns]
    names = subprocess.check_output(command, cwd=ROOT, text=True).splitlines()
    return [ROOT / name for name in names if (ROOT / name).is_file()]


@cache
def manual() -> dict[Path, Page]:
    return {path: read(path) for path in repository_files("*.md")}


def no_link_is_dead(checks: Checks, _: Path) -> None:
    count = sum(len(page.links) for page in manual().values())
    checks.that(f"{count} links are found", count > 200)
    for path in manual():
        checks.equal(f"{path.relative_to(ROOT)} has no dead link", dead_links(path, manual()), [])


def every_page_is_reached_from_the_readme(checks: Checks, _: Path) -> None:
    missed = unreachable(ROOT / "README.md", manual()) - {SHOWN_BY_HOME_ASSISTANT}
    checks.equal(f"none of {len(manual())} pages is out of reach", missed, set())


def every_page_that_the_source_names_exists(checks: Checks, _: Path) -> None:
    named = set()
    for path in repository_files(":!*.png"):
        named.update(PAGE_IN_SOURCE.findall(path.read_text(errors="replace")))
    checks.that(f"{len(named)} pages are named", len(named) > 5)
    checks.equal("each exists", [name for name in named if not (ROOT / name).exists()], [])


def every_command_line_fits_the_binary(checks: Checks, _: Path) -> None:
    count = 0
    for path, page in manual().items():
        lines = list(command_lines(page.code))
        count += len(lines)
        if lines:
            found = [f"bus2mqtt {line}: {mistake}" for line in lines for mistake in mistakes(line)]
            checks.equal(f"the command lines of {path.relative_to(ROOT)} fit", found, [])
    checks.that(f"{count} command lines are found", count > 50)


def the_checks_find_each_kind_of_mistake(checks: Checks, folder: Path) -> None:
    folder = folder.resolve()
    start = folder / "start.md"
    start.write_text(FAULTY_PAGE)
    (folder / "other.md").write_text("# There\n")
    (folder / "orphan.md").write_text("[It links, but nothing links to it](start.md)\n")
    pages = {path: read(path) for path in folder.glob("*.md")}

    dead = ["gone.md", "#twice-2", "other.md#here", "gone.png", "cell.md"]
    checks.equal("dead links, anchors and pictures", dead_links(start, pages), dead)
    checks.equal("a page out of reach", unreachable(start, pages), {folder / "orphan.md"})
    found = [mistake for line in command_lines(pages[start].code) for mistake in mistakes(line)]
    wrong = ["no subcommand scna", "no flag --protocl", "no subcommand home-assistent", "no flag -x", "no flag --output"]
    checks.equal("wrong subcommands and flags", found, wrong)


run(
    no_link_is_dead,
    every_page_is_reached_from_the_readme,
    every_page_that_the_source_names_exists,
    every_command_line_fits_the_binary,
    the_checks_find_each_kind_of_mistake,
)
