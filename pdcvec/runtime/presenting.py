"""From the rows that a program writes to the samples that a user gets."""

from collections.abc import Callable
from typing import Any

from pdcvec.arguments import as_count
from pdcvec.planning.program import DenseProgram, Program, Ragged

AsBatch = Callable[[Ragged], Any] | None


def batch_axes(size: Any, program: Program) -> tuple[int, ...]:
    """The axes before those of a sample, from a `size` as NumPy takes it."""
    if size is None:
        return ()
    if not isinstance(size, tuple | list):
        return (as_count("size", size),)
    if len(size) > 1 and not isinstance(program, DenseProgram):
        raise ValueError(f"a batch of partitions has one axis, so size cannot be {size!r:.80}")
    return tuple(as_count("size", length) for length in size)


def present(rows: Any, program: Program, as_batch: AsBatch, axes: tuple[int, ...] = ()) -> Any:
    """A batch with these axes, or by default one, before those of a sample."""
    if isinstance(rows, Ragged):
        return rows if as_batch is None else as_batch(rows)
    assert isinstance(program, DenseProgram)
    shape = (axes or (len(rows),)) + program.shape
    return rows if rows.shape == shape else rows.reshape(shape)
