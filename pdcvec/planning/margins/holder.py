"""Hölder's inequality, which turns the bound of `contour` into a product over the columns.

With φⱼ(z) = E z^xⱼ, the contour's weights λ, and any `powers` αⱼ > 0 that add up to 1,

    P(Σ xⱼ = r)  ≤  Σ λ(z) ∏ |φⱼ(z)|  ≤  ∏ (Σ λ(z) |φⱼ(z)|^(1/αⱼ))^αⱼ  =  exp Σ h(cⱼ).

Each entry's h is the `excess` of `product_bound`. It is tight where the |φⱼ|^(1/αⱼ) are
proportional. Any factor may be moved from one column to another, and α may depend on the needs if
it still adds up to 1 in every state. Those choices are made here, for the usual needs. They and the
constants set the cost, and never the law.
See "Tables with fixed margins" in docs/structure-methods.md.
"""

from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.margins.columns import transform_cells
from pdcvec.planning.margins.contour import Contour
from pdcvec.planning.margins.needs import Needs, Weighed

# A modulus is raised to this, which is far above its rounding error and has a logarithm.
_SMALLEST_MODULUS = 1e-3
# Every column has at least this share of the average exponent.
_LEAST_EXPONENT = 0.05
# Exponents lean half as much where the average need is this.
_SMALL_NEED = 3.0
_BALANCING_ROUNDS = 2


class Total(NamedTuple):
    """What the needs are known to add up to, and the room of each kind from this row on."""

    needs: int
    room: Integers
    #: How far the exponents go by the needs, or if negative by the spare room. At 1, wholly.
    lean: float


def split_bound(needs: Needs, weighed: Weighed, contour: Contour, total: Total | None) -> Floats:
    """h for each entry, with P(Σ xⱼ = r) ≤ exp Σ h(cⱼ) for all needs, or all with that total."""
    squares = _squared_moduli(weighed, contour)
    if total is not None and total.lean == 1:
        # Nearly Poisson cells have logs in proportion to their needs, so nothing need be moved.
        powers = (needs.need + 1e-6) / (total.needs + 1e-6 * needs.width)
        return _unmoved(powers, squares, contour)
    return _norms(*_fitted(needs, weighed.shares, squares, contour, total))


def plain_bound(needs: Needs, weighed: Weighed, circle: Contour) -> Floats:
    """The same with nothing moved. It is seldom tight, but on a circle no h is above 0."""
    mean, square, _ = weighed.moments
    exponents = _exponents(needs, needs.by_kind(weighed.shares * (square - mean**2)))
    return _unmoved(exponents[needs.kind], _squared_moduli(weighed, circle), circle)


def _squared_moduli(weighed: Weighed, contour: Contour) -> Floats:
    """|φ(z)|² for each entry and node, with a floor, which only raises the bound."""
    transforms = np.empty((len(weighed.shares), len(contour.nodes)), complex)
    transform_cells(weighed.cells, weighed.log_totals, contour.nodes, transforms)
    return np.maximum(transforms.real**2 + transforms.imag**2, _SMALLEST_MODULUS**2)


def _unmoved(powers: Floats, squares: Floats, contour: Contour) -> Floats:
    """h = α·log Σ λ(z) |φ(z)|^(1/α)."""
    return _norms(powers, np.log(squares) / (2 * powers[:, None]) + contour.log_weights)


def _norms(powers: Floats, logs: Floats) -> Floats:
    """h = powers·log Σ exp(logs), summed over the nodes."""
    peaks = logs.max(axis=1)
    return powers * (peaks + np.log(np.exp(logs - peaks[:, None]).sum(axis=1)))


def _exponents(needs: Needs, sizes: Floats) -> Floats:
    """α for each kind, roughly in proportion to its size, with Σ copies·α = 1."""
    sizes = np.maximum(sizes, 1e-15)
    sizes += _LEAST_EXPONENT * (needs.copies @ sizes) / needs.width
    return sizes / (needs.copies @ sizes)


def _fitted(
    needs: Needs, shares: Floats, squares: Floats, contour: Contour, total: Total | None
) -> tuple[Floats, Floats]:
    """Each entry's α, and `logs` with Σⱼ αⱼ·logsⱼ(z) = log λ(z) + Σⱼ log|φⱼ(z)| at each node.

    logs = residues / α + common, and residues = log|φ| - usual - (need - centre)·slope. What that
    takes out has a known sum over the columns, which goes into `common` with log λ. The slope needs
    the `total`.
    """
    copies = needs.copies
    kind = needs.kind
    log_moduli = np.log(squares) / 2
    # The fit is to a substitute for log|φ| that stays finite at the transform's zeros.
    smooth = np.where(squares > 1, log_moduli, (squares - 1) / 2)
    usual = needs.by_kind(shares[:, None] * smooth)
    centres = needs.by_kind(shares * needs.need)
    offsets = needs.need - centres[kind]
    exponents = np.full(len(copies), 1 / needs.width)
    for _ in range(2 if len(copies) > 1 else 1):
        residues = log_moduli - usual[kind]
        common = contour.log_weights + copies @ usual
        if total is not None:
            leverage = shares * offsets * (copies / exponents)[kind]
            slope = leverage @ smooth / (leverage @ offsets + 1e-9)
            residues -= offsets[:, None] * slope
            common += (total.needs - copies @ centres) * slope
        # The best exponents are in proportion to the residues' spread over the nodes that matter.
        focus = np.exp(common - np.logaddexp.reduce(common))
        variances = needs.by_kind(shares * (residues**2 @ focus - (residues @ focus) ** 2))
        exponents = _exponents(needs, np.sqrt(np.abs(variances)))
    powers = exponents[kind] if total is None else _leaning(needs, exponents[kind], total)
    logs = residues / powers[:, None] + common
    if len(copies) > 1:
        for _ in range(_BALANCING_ROUNDS):
            _balance(needs, shares, powers, logs)
    return powers, logs


def _leaning(needs: Needs, exponents: Floats, total: Total) -> Floats:
    """α = (1 - share)·exponents + share·amounts / whole, which adds up to 1 as Σ amounts = whole.

    Amounts are needs, or spare room. Among columns that mostly need little, one that
    needs much would otherwise get a large factor, and so need still more in the row before.
    """
    amounts, whole = needs.need, total.needs
    if total.lean < 0:
        amounts = np.maximum(total.room[needs.kind] - amounts, 0)
        whole = int(needs.copies @ total.room) - whole
    share = abs(total.lean) / (1 + whole / needs.width / _SMALL_NEED)
    return (1 - share) * exponents + share * amounts / whole


def _balance(needs: Needs, shares: Floats, powers: Floats, logs: Floats) -> None:
    """One of Sinkhorn's rounds. It moves factors between kinds, so that all weigh a node alike.

    At each node Σ copies·moves = 0, so Σⱼ αⱼ·logsⱼ stays as it is.
    """
    terms = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -80).astype(np.float32))
    used = np.log(needs.by_kind(terms * (shares / terms.sum(axis=1))[:, None]))
    mean_powers = needs.by_kind(shares * powers)
    moves = mean_powers[:, None] * (used - np.average(used, 0, needs.copies * mean_powers))
    logs -= moves[needs.kind] / powers[:, None]
