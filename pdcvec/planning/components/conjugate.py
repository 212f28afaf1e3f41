"""The program that samples a partition's columns, which turns a bound on k into one on sizes."""

from dataclasses import replace

import numpy as np

from pdcvec.kernels.components.conjugate import Frame, conjugate_rows
from pdcvec.kernels.components.source import Entries, new_entries
from pdcvec.planning import costs
from pdcvec.planning.program import Ragged, SparseProgram, SparseStep, Streams


class ConjugateProgram(SparseProgram):
    """Conjugates another program's rows, of which about the share `kept` fits the frame.

    That program must be one that drops no accepted row, as it is called until enough have fitted.
    """

    def __init__(self, columns: SparseProgram, frame: Frame, kept: float) -> None:
        self._columns, self._frame = columns, frame
        self.entries_per_row = frame.tallest if frame.staircase else columns.entries_per_row + 1
        self.row_cost = columns.row_cost / kept + costs.CONJUGATE_ENTRY * self.entries_per_row
        self.plan = plan = columns.plan
        self.is_constant = columns.is_constant
        if not self.is_constant:
            self.plan = replace(
                plan,
                method=f"conjugate {plan.method}",
                second_half=f"{plan.second_half}, in the conjugate partition",
                proposals_per_sample=plan.proposals_per_sample / kept,
            )

    def start(self, streams: Streams) -> SparseStep:
        draw_columns, frame = self._columns.start(streams), self._frame

        def step(wanted: int) -> tuple[Ragged, int]:
            drawn, proposals = draw_columns(wanted)
            room = drawn.rows * frame.tallest if frame.staircase else drawn.rows + len(drawn.keys)
            indptr, parts = np.zeros(drawn.rows + 1, np.int64), new_entries(room)
            rows = conjugate_rows(frame, drawn.indptr, Entries(*drawn[1:]), indptr, parts)
            return Ragged(indptr, *parts).cut(0, rows), proposals

        return step
