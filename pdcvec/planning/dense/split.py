"""Finds the independent blocks of a problem, and the groups that only a few constraints join.

Blocks share no column and no constraint, so the conditional law is the product of theirs, and
each is drawn by its own program. See "Several constraints" in docs/methods.md.
"""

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
# Up to so many blocks that differ in their totals get a plan each, which draws them fastest. More
# share one, which is quicker to make. The law is the same either way.
_FEW_KINDS = 32

#: A problem, and its columns in a larger one.
Block = tuple[Problem, Integers]


def components(constraints: Integers, groups: Integers, count: int) -> Integers:
    """A label for each of `count` groups, shared by those that constraints connect.

    Entry i says that `groups[i]` takes part in `constraints[i]`.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    nodes = count + constraints.max(initial=0) + 1
    graph = sparse.coo_array(
        (np.ones(len(constraints)), (groups, count + constraints)), shape=(nodes, nodes)
    )
    return connected_components(graph, directed=False)[1][:count].astype(np.int64)


def restricted_to(problem: Problem, groups: Mask, constraints: Mask) -> Problem:
    """The problem in the columns of some groups alone, under some of the constraints."""
    columns = np.flatnonzero(groups[problem.group])
    kept = np.flatnonzero(groups)
    return replace(
        problem.using(problem.records[kept]),
        matrix=problem.matrix[np.flatnonzero(constraints)][:, kept],
        constraints=problem.constraints[constraints],
        group=(np.cumsum(groups) - 1)[problem.group[columns]],
        frame=problem.frame.take(columns),
    )


def regrouped(problem: Problem) -> Problem:
    """Join the groups that have the same law and the same weights in the remaining constraints."""
    laws = np.unique(problem.records.view(f"V{problem.records.itemsize}"), return_inverse=True)[1]
    first, group = group_columns(laws, *column_keys(problem.matrix))
    if len(first) == len(laws):
        return problem
    joined = problem.using(problem.records[first])
    return replace(joined, matrix=problem.matrix[:, first], group=group[problem.group])


def _block_labels(problem: Problem) -> Integers:
    """Each group's block. Columns in no constraint make one block.

    A block of hidden columns alone joins that of the first coordinate.
    """
    terms = problem.terms
    label = np.full(len(problem.laws), -1)
    label[problem.active] = components(terms.constraint, terms.group, len(label))[problem.active]
    shown = label[problem.shown_groups]
    return np.unique(np.where(np.isin(label, shown), label, shown[0]), return_inverse=True)[1]


def _by_label(labels: Integers, count: int) -> tuple[list[Integers], Integers]:
    """The members with each label, and every member's place among those with its label."""
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels, minlength=count)
    places = np.empty(len(labels), np.int64)
    places[order] = np.arange(len(labels)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return np.split(order, np.cumsum(sizes)[:-1]), places


def _blocks(problem: Problem, label: Integers) -> Iterator[tuple[Problem, Integers]]:
    terms = problem.terms
    count = label.max() + 1
    constraint_label = np.zeros(terms.constraint_count, np.int64)
    constraint_label[terms.constraint] = label[terms.group]
    groups, group_place = _by_label(label, count)
    constraints, constraint_place = _by_label(constraint_label, count)
    columns, entries = (
        _by_label(label[owners], count)[0] for owners in (problem.group, terms.group)
    )
    for its_groups, its_constraints, its_columns, its_entries in zip(
        groups, constraints, columns, entries, strict=True
    ):
        places = (
            constraint_place[terms.constraint[its_entries]],
            group_place[terms.group[its_entries]],
        )
        block = Problem(
            problem.laws.take(its_groups),
            group_place[problem.group[its_columns]],
            matrix_of(*places, terms.weight[its_entries], (len(its_constraints), len(its_groups))),
            problem.constraints[its_constraints],
            problem.frame.take(its_columns),
        )
        yield block, its_columns[: len(block.frame.low)]


def blocks_of(problem: Problem) -> list[tuple[Problem, Integers]]:
    """The independent blocks, each with its columns. Empty if the problem is all one."""
    label = _block_labels(problem) if len(problem.constraints) > 1 else np.zeros(1, np.int64)
    return list(_blocks(problem, label)) if label.max() else []


def signature(block: Problem, with_ends: bool) -> tuple[bytes, ...]:
    """A key that blocks share only if they are the same problem, up to ends unless `with_ends`."""
    names = ["unit", "curved", "counting", "strict"]
    if with_ends:
        names += ["low", "high"]
    arrays = [block.records, block.group, *block.terms[1:4], block.frame.low, block.frame.high]
    if block.frame.zeros is not None and block.vanishing.any():
        arrays.append(block.frame.zeros)
    return tuple(
        array.tobytes() for array in (*arrays, *(block.constraints[name] for name in names))
    )


def _sorted_out(blocks: list[Block], with_ends: bool) -> list[list[Block]]:
    """The blocks, in lists that share a `signature`."""
    alike: dict[tuple[bytes, ...], list[Block]] = {}
    for block in blocks:
        alike.setdefault(signature(block[0], with_ends), []).append(block)
    return list(alike.values())


def _structure(parts: list[Part], names: list[str]) -> str:
    """The plan's lines for the parts that take the most time."""
    times = np.array([len(columns) * program.sample_cost for program, columns in parts])
    lines = []
    for k in np.argsort(-times, kind="stable")[:_LISTED_PARTS]:
        program, columns = parts[k]
        share = times[k] / times.sum()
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
    """Each part, with the blocks that it draws."""
    for family in _sorted_out(blocks, with_ends=False):
        first = family[0][0]
        kinds = _sorted_out(family, with_ends=True)
        many = len(kinds) > _FEW_KINDS and not first.constraints["curved"].any()
        if many and plan_alike is not None:
            columns = np.concatenate([columns for _, columns in family])
            yield Part(plan_alike([block for block, _ in family]), columns[None]), family
            continue
        for copies in kinds:
            yield Part(plan(copies[0][0]), np.array([columns for _, columns in copies])), copies


def plan_blocks(
    blocks: list[Block],
    plan: Callable[[Problem], Composable],
    plan_alike: Callable[[list[Problem]], Composable] | None = None,
) -> Composable:
    """The blocks side by side. Those that are alike are planned once, and drawn together.

    Many that differ only in the ends of their constraints are one part, from `plan_alike`.
    """
    parts, names, pivots, tilts = [], [], [], []
    for part, members in _parts(blocks, plan, plan_alike):
        parts.append(part)
        constraints = np.concatenate([block.constraints for block, _ in members])
        names.append(constraint_names(replace(members[0][0], constraints=constraints), slice(None)))
        part_plan = part.program.plan
        pivots += part.columns[:, list(part_plan.pivot)].ravel().tolist()
        if len(constraints):
            tilts += np.atleast_1d(part_plan.tilt).tolist() * len(members)
    words = f"those of {len(blocks):,} independent blocks"
    structure = _structure(parts, names)
    return side_by_side(
        parts, Plan("blocks", words, tuple(sorted(pivots)), tuple(tilts), structure=structure)
    )


def _disjoint(problem: Problem, order: Integers, shared: Mask) -> tuple[Integers, Integers]:
    """`disjoint_groups` for one order of the constraints, judged by their `shared` laws.

    A constraint opens a group if those are in none, and joins a group that has them all.
    Otherwise, or if it has no shared law or every one, it is a joining constraint.
    """
    terms = problem.terms
    label = np.full(len(problem.laws), -1)
    home = np.full(len(order), -1)
    edges = terms.edges()
    count = 0
    everything = shared.sum()
    for k in order.tolist():
        its_laws = terms.group[edges[k] : edges[k + 1]]
        known = label[its_laws[shared[its_laws]]]
        if 0 < len(known) < everything and known.min() == known.max():
            if known[0] >= 0:
                home[k] = known[0]
            else:
                home[k] = count
                count += 1
            label[its_laws] = home[k]
    return label, home


def disjoint_groups(problem: Problem) -> tuple[Integers, Integers] | None:
    """For the method `groups`: the group of each law and of each constraint, or -1 for none.

    Constraints are tried largest first and smallest first. The order that leaves the cheaper
    joining constraints, which are those in no group, wins.
    """
    terms = problem.terms
    # A forecast, or any hidden total, belongs to its constraint alone, wherever that goes.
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
