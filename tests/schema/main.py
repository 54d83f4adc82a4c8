"""An editor that has `bus2mqtt schema` accepts every example, and marks a misspelt key."""

import json
import re
import subprocess
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jsonschema import Draft7Validator
from support.checks import Checks, run
from support.gateway import BINARY, ROOT

NAMED_BY_USER = {"bus", "device", "entity", "climate", "control", "register", "signal", "scene", "options"}
"""Tables whose keys are names, which cannot be misspelt."""


def schema() -> dict[str, Any]:
    document: dict[str, Any] = json.loads(subprocess.check_output([BINARY, "schema"]))
    return document


def examples() -> Iterator[tuple[str, dict[str, Any]]]:
    for file in sorted(ROOT.glob("config/*.toml")):
        yield str(file.relative_to(ROOT)), tomllib.loads(file.read_text())
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]:
        blocks = re.findall(r"^```toml\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
        for number, block in enumerate(blocks, 1):
            yield f"example {number} of {page.relative_to(ROOT)}", tomllib.loads(block)


def misspellings(node: object, holds_names: bool = False) -> Iterator[tuple[str, object]]:
    """For each key, at any depth, the document with a misspelt twin beside it."""
    if isinstance(node, list):
        for item in node:
            yield from ((path, [changed]) for path, changed in misspellings(item))
    elif isinstance(node, dict):
        for key, value in node.items():
            if not holds_names:
                yield key, node | {f"{key}x": value}
            for path, changed in misspellings(value, not holds_names and key in NAMED_BY_USER):
                yield f"{key}.{path}", node | {key: changed}


def the_schema_is_valid(checks: Checks, _: Path) -> None:
    document = schema()
    checks.equal("it names its draft", document["$schema"], Draft7Validator.META_SCHEMA["$id"])
    errors = Draft7Validator(Draft7Validator.META_SCHEMA).iter_errors(document)
    checks.equal("it follows that draft", [error.message for error in errors], [])


def the_examples_fit_until_a_key_is_misspelt(checks: Checks, _: Path) -> None:
    validator = Draft7Validator(schema())
    for name, example in examples():
        errors = [f"{error.json_path}: {error.message}" for error in validator.iter_errors(example)]
        checks.equal(f"{name} is accepted", errors, [])
        missed = [path for path, changed in misspellings(example) if validator.is_valid(changed)]
        checks.equal(f"{name} is refused with any key misspelt", missed, [])


def the_schema_and_check_agree_on_types(checks: Checks, folder: Path) -> None:
    validator = Draft7Validator(schema())
    tables = {"modbus": "register.x = { address = 0", "bps": "signal.x = { id = 1"}
    for protocol, table in tables.items():
        accepted = []
        for name in "i16 int16 UINT32 Float32 uint16_t s16 word dint float real double boolean int u24".split():
            text = f'[bus.a]\nport = "/dev/a"\nprotocol = "{protocol}"\n[device.a]\naddress = 1\n'
            text += f'{table}, type = "{name}" }}'
            (folder / "a.toml").write_text(text)
            loads = subprocess.run([BINARY, "check", "--config", folder / "a.toml"], capture_output=True).returncode == 0
            checks.equal(f"{protocol}: {name} is judged alike", validator.is_valid(tomllib.loads(text)), loads)
            accepted += [name] if loads else []
        checks.equal(f"{protocol} takes those that it can hold", len(accepted), 12 if protocol == "modbus" else 11)


run(the_schema_is_valid, the_examples_fit_until_a_key_is_misspelt, the_schema_and_check_agree_on_types)
