"""Draws what a parsed command asks for, and writes it."""

import os
import secrets
import sys
from collections.abc import Generator
from contextlib import closing
from typing import Any

from pdcvec.cli.atomic import replacing
from pdcvec.cli.jobs import make_job
from pdcvec.cli.messages import tell
from pdcvec.cli.parser import Options, UsageError
from pdcvec.cli.writers import WRITERS
from pdcvec.sampler import Sampler

# A fresh seed has at most 15 digits, all that a spreadsheet or a double keeps.
_SEEDS = 10**15
_TABLE_ARGUMENTS = ("bounds", "groups", "totals", "frame", "vertices", "observed", "caps")


def run(options: Options) -> None:
    """Run a command."""
    output = options.output
    tables = list(filter(None, map(options.arguments.get, _TABLE_ARGUMENTS)))
    if tables.count("-") > 1:
        raise UsageError("two tables cannot both be standard input")
    for table in tables:
        if output and table != "-" and output.exists() and os.path.samefile(table, output):
            raise UsageError(f"-o would overwrite the input table {table}")
    sampler, form = make_job(options.command, options.arguments)
    if options.plan:
        print(sampler.plan, flush=True)
        return
    write = WRITERS[output.suffix.lower() if output else ".csv"]
    with (
        # Not `sys.stdout.buffer`, which under `python -u` may write only part of what it is given.
        replacing(output) if output else open(sys.stdout.fileno(), "wb", closefd=False) as file,
        closing(_batches(sampler, options)) as batches,
    ):
        write(file, form, batches)


def _is_terminal(stream: Any) -> bool:
    return stream is not None and stream.isatty()


def _batches(sampler: Sampler, options: Options) -> Generator[tuple[Any, int], None, None]:
    seed = options.seed
    if seed is None:
        seed = secrets.randbelow(_SEEDS)
        tell(f"to repeat this run, pass --seed {seed}")
    if options.size == 0:
        yield sampler.sample(0), 0
    # A bar would garble samples that go to the same terminal.
    progress = _is_terminal(sys.stderr) and bool(options.output or not _is_terminal(sys.stdout))
    done = 0
    for batch in sampler.batches(
        options.size, rng=seed, workers=options.workers, progress=progress
    ):
        yield batch, done
        done += len(batch)
