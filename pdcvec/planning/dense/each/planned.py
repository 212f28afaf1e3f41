"""Problems that are all the same one, drawn by an ordinary program."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers
from pdcvec.planning import costs
from pdcvec.planning.dense.each.stack import Fill, Progress, Span, Subset
from pdcvec.planning.program import Composable, Streams, counted


@dataclass(frozen=True, eq=False)
class Planned(Subset):
    """`program` may plan afresh at each call, where keeping every plan would fill the memory."""

    program: Callable[[], Composable]
    log_scale: float

    def start(self, streams: Streams, span: Span) -> Fill:
        program, count = self.program(), len(span.places)
        step = counted(program, streams)

        def fill(out: NDArray[Any]) -> Iterator[Progress]:
            rows = np.empty((len(out) * count, program.width), program.dtype)
            done = used = 0
            while done < len(rows):
                written, tried = step(rows[done:])
                done, used = done + written, used + tried
                yield Progress(done, used, done % count)
            out[:, span.places] = rows.reshape(len(out), count, -1)

        return fill

    def log_scales(self) -> Floats:
        return np.full(len(self.problems), self.log_scale)


def planned(problems: Integers, program: Composable) -> Planned:
    """The subset that draws every problem with this program."""
    row_cost = program.row_cost + costs.PASSED_VALUE * program.width
    costed = program.plan, program.dtype is np.int64, row_cost, costs.BEGINNING / len(problems)
    return Planned(problems, *costed, lambda: program, program.log_scale)
