"""Finds the independent blocks of a problem, and the groups that only a few rows join."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pdcvec.arrays import Integers, Mask
from pdcvec.planning.compose import Part, side_by_side
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.terms import column_keys, group_columns, matrix_of
from pdcvec.planning.dense.wording import constraint_names
from pdcvec.planning.program import Composable, Plan

_LISTED_PARTS = 4
# Up to so many blocks that differ in their totals get a plan each, which draws them fastest.
_FEW_KINDS = 32

#: A problem, and its columns in a larger one.
Block = tuple[Problem, Integers]


def components(rows: Integers, groups: Integers, count: int) -> Integers:
    """A label for each of `count` groups. Those that share a row share it."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    nodes = count + rows.max(initial=0) + 1
    graph = sparse.coo_array((np.ones(len(rows)), (groups, count + rows)), shape=(nodes, nodes))
    return connected_components(graph, directed=False)[1][:count].astype(np.int64)


def restricted_to(problem: Problem, groups: Mask, rows: Mask) -> Problem:
    """The problem in the columns of some groups alone, under some of the rows."""
    columns, kept = np.flatnonzero(groups[problem.group]), np.flatnonzero(groups)
    return replace(
        problem.using(problem.records[kept]),
        matrix=problem.matrix[np.flatnonzero(rows)][:, kept],
        constraints=problem.constraints[rows],
        group=(np.cumsum(groups) - 1)[problem.group[columns]],
        frame=problem.frame.take(columns),
    )


def regrouped(problem: Problem) -> Problem:
    """Join the groups that only rows now gone had told apart."""
    laws = np.unique(problem.records.view(f"V{problem.records.itemsize}"), return_inverse=True)[1]
    first, group = group_columns(laws, *column_keys(problem.matrix))
    if len(first) == len(laws):
        return problem
    joined = problem.using(problem.records[first])
    return replace(joined, matrix=problem.matrix[:, first], group=group[problem.group])


def _block_labels(problem: Problem) -> Integers:
    """Columns in no row make one block. One that has no coordinate joins another."""
    terms, label = problem.terms, np.full(len(problem.laws), -1)
    label[problem.active] = components(terms.constraint, terms.group, len(label))[problem.active]
    shown = label[problem.group[: len(problem.frame.low)]]
    return np.unique(np.where(np.isin(label, shown), label, shown[0]), return_inverse=True)[1]


def _by_label(labels: Integers, count: int) -> tuple[list[Integers], Integers]:
    """The members with each label, and every member's place among its own."""
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels, minlength=count)
    places = np.empty(len(labels), np.int64)
    places[order] = np.arange(len(labels)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return np.split(order, np.cumsum(sizes)[:-1]), places


def _blocks(problem: Problem, label: Integers) -> Iterator[tuple[Problem, Integers]]:
    terms, count = problem.terms, label.max() + 1
    row_label = np.zeros(terms.constraint_count, np.int64)
    row_label[terms.constraint] = label[terms.group]
    (groups, group_place), (rows, row_place) = _by_label(label, count), _by_label(row_label, count)
    columns, entries = (
        _by_label(label[owners], count)[0] for owners in (problem.group, terms.group)
    )
    for own, its_rows, its_columns, its in zip(groups, rows, columns, entries, strict=True):
        places = row_place[terms.constraint[its]], group_place[terms.group[its]]
        block = Problem(
            problem.laws.using(problem.records[own]),
            group_place[problem.group[its_columns]],
            matrix_of(*places, terms.weight[its], (len(its_rows), len(own))),
            problem.constraints[its_rows],
            problem.frame.take(its_columns),
        )
        yield block, its_columns[: len(block.frame.low)]


def blocks_of(problem: Problem) -> list[tuple[Problem, Integers]]:
    """The independent blocks, each with its columns. Empty if the problem is all one."""
    label = _block_labels(problem) if len(problem.constraints) > 1 else np.zeros(1, np.int64)
    return list(_blocks(problem, label)) if label.max() else []


def signature(block: Problem, with_ends: bool) -> tuple[bytes, ...]:
    """What two blocks share only if they are the same problem, or that but for their ends."""
    names = ["unit", "curved", "counting", "strict"] + ["low", "high"] * with_ends
    arrays = [block.records, block.group, *block.terms[1:4], block.frame.low, block.frame.high]
    if block.frame.zeros is not None and block.vanishing.any():
        arrays.append(block.frame.zeros)
    return tuple(
        array.tobytes() for array in (*arrays, *(block.constraints[name] for name in names))
    )


def _sorted_out(blocks: list[Block], with_ends: bool) -> list[list[Block]]:
    alike: dict[tuple[bytes, ...], list[Block]] = {}
    for block in blocks:
        alike.setdefault(signature(block[0], with_ends), []).append(block)
    return list(alike.values())


def _structure(parts: list[Part], names: list[str]) -> str:
    times = np.array([len(columns) * program.row_cost for program, columns in parts])
    lines = []
    for k in np.argsort(-times, kind="stable")[:_LISTED_PARTS]:
        (program, columns), share = parts[k], times[k] / times.sum()
        copies = f"{len(columns):,} × " if len(columns) > 1 else ""
        lines.append(
            f"{copies}{program.width:,} coordinates under {names[k]}: {program.plan.method}, "
            f"{program.plan.proposals_per_sample:.3g} proposals, {share:.0%} of their time"
        )
        lines += [f"  {line}" for line in program.plan.structure.splitlines()[:_LISTED_PARTS]]
    more = [f"and {len(parts) - _LISTED_PARTS:,} more"] if len(parts) > _LISTED_PARTS else []
    return "\n".join(lines + more)


def _parts(
    blocks: list[Block],
    plan: Callable[[Problem], Composable],
    plan_alike: Callable[[list[Problem]], Composable] | None,
) -> Iterator[tuple[Part, list[Block]]]:
    for family in _sorted_out(blocks, with_ends=False):
        first, kinds = family[0][0], _sorted_out(family, with_ends=True)
        many = len(kinds) > _FEW_KINDS and not first.constraints["curved"].any()
        if many and plan_alike is not None:
            columns = np.concatenate([columns for _, columns in family])
            yield Part(plan_alike([block for block, _ in family]), columns[None]), family
            continue
        for own in kinds:
            yield Part(plan(own[0][0]), np.array([columns for _, columns in own])), own


def plan_blocks(
    blocks: list[Block],
    plan: Callable[[Problem], Composable],
    plan_alike: Callable[[list[Problem]], Composable] | None = None,
) -> Composable:
    """The blocks side by side. Those that are alike are planned once, and drawn together.

    Many that differ only in the ends of their rows are one part, from `plan_alike`.
    """
    parts, names, pivots, tilts = [], [], [], []
    for part, members in _parts(blocks, plan, plan_alike):
        parts.append(part)
        rows = np.concatenate([block.constraints for block, _ in members])
        names.append(constraint_names(replace(members[0][0], constraints=rows), slice(None)))
        own = parts[-1].program.plan
        pivots += parts[-1].columns[:, list(own.pivot)].ravel().tolist()
        tilts += np.atleast_1d(own.tilt).tolist() * len(members) * bool(len(rows))
    words = f"those of {len(blocks):,} independent blocks"
    structure = _structure(parts, names)
    return side_by_side(
        parts, Plan("blocks", words, tuple(sorted(pivots)), tuple(tilts), structure=structure)
    )


def _disjoint(problem: Problem, order: Integers, shared: Mask) -> tuple[Integers, Integers]:
    """Each row opens a group if its laws are in none, or joins the one that has them all."""
    terms, label, home = problem.terms, np.full(len(problem.laws), -1), np.full(len(order), -1)
    edges, count = np.searchsorted(terms.constraint, np.arange(terms.constraint_count + 1)), 0
    everything = shared.sum()
    for row in order.tolist():
        own = terms.group[edges[row] : edges[row + 1]]
        known = label[own[shared[own]]]
        if 0 < len(known) < everything and known.min() == known.max():
            home[row], count = (known[0], count) if known[0] >= 0 else (count, count + 1)
            label[own] = home[row]
    return label, home


def disjoint_groups(problem: Problem) -> tuple[Integers, Integers] | None:
    """The group of each law and of each row, or -1, such that few rows are left to join them."""
    terms = problem.terms
    # A forecast, or any hidden total, belongs to its row alone, wherever that goes.
    alone = np.bincount(terms.group, None, len(problem.laws)) == 1
    shared = problem.active & ~(alone & (problem.hidden | (problem.records["forecast"] != 0)))
    sizes = terms.by_constraint(shared[terms.group])
    options = [
        _disjoint(problem, np.argsort(key, kind="stable"), shared) for key in (-sizes, sizes)
    ]
    options = [(label, home) for label, home in options if home.max() >= 0 and home.min() < 0]
    # An equation between groups costs far more than an interval.
    weights = np.where(problem.intervals, 1, 4)
    return min(options, key=lambda option: weights @ (option[1] < 0), default=None)
