"""Holds command lines against the binary's help. They are never run, since they name real ports and hosts."""

import re
import subprocess
from collections.abc import Iterator
from functools import cache

from support.gateway import BINARY

WRAPPER = r"\$|sudo|\w+=\S*|docker (?:compose )?exec \S+"
"""What may stand before the program: a prompt, sudo, a variable, or a container to run it in."""
COMMAND = re.compile(rf"(?:(?:{WRAPPER})\s+)*(?:bus2mqtt|cargo run --)\s+(.+)")
FLAG = re.compile(r"(?<![\w-])--?[A-Za-z][\w-]*")


def command_lines(code: list[str]) -> Iterator[str]:
    """What follows the program's name, in each command that runs it."""
    for line in code:
        without_comment = line.split(" #")[0]
        for command in re.split(r"&&|[|;]", without_comment):
            if found := COMMAND.fullmatch(command.strip()):
                yield found[1]


@cache
def help_text(*subcommands: str) -> str | None:
    """None if there is no such subcommand."""
    ended = subprocess.run([BINARY, "help", *subcommands], capture_output=True, text=True)
    return ended.stdout if ended.returncode == 0 else None


def mistakes(arguments: str) -> list[str]:
    subcommands: list[str] = []
    text = help_text()
    assert text, f"{BINARY} gives no help"
    for word in arguments.split():
        if word.startswith("-") or "\nCommands:\n" not in text:
            break
        subcommands.append(word)
        text = help_text(*subcommands)
        if text is None:
            return [f"no subcommand {word}"]
    # Only the list of options counts: descriptions and examples may name the flags of other subcommands.
    options = re.findall(r"^ {2,6}((?:-\w, )?--[\w-]+)", text, re.MULTILINE)
    known_flags = FLAG.findall(" ".join(options))
    return [f"no flag {flag}" for flag in FLAG.findall(arguments) if flag not in known_flags]
