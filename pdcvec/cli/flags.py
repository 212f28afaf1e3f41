"""Sorts the flags of a command that reads tables. `arguments` holds those that were typed."""

from collections.abc import Iterable
from typing import Any

from pdcvec.cli.parser import UsageError
from pdcvec.cli.tables.table import ReadOptions

READING = ("sheet", "encoding", "decimal")


def reading_options(arguments: dict[str, Any], column_flags: str) -> ReadOptions:
    """The flags that concern the reading of tables, which leave `arguments`."""
    return ReadOptions(column_flags, *(arguments.pop(name, None) for name in READING))


def refuse_flags(arguments: dict[str, Any], names: Iterable[str], reason: str) -> None:
    """Raise if any of these was typed."""
    for name in names:
        if name in arguments:
            raise UsageError(f"--{name.replace('_', '-')} {reason}")
