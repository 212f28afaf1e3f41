"""Making and changing the records of `kernels.laws.density`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pdcvec.arrays import Floats, Mask, Records
from pdcvec.kernels.laws.density import EXPONENT_FIELDS, LAW, move_centres

_COEFFICIENTS = (*EXPONENT_FIELDS, "stretch", "log_square", "factorial", "curve")
_SHAPE_FIELDS = (*_COEFFICIENTS, "entries", "panels")
# A slim record is six words. The fields that are always 1 share word 4, and those always 0 word 5.
_SLIM_PLACES = {"low": 0, "high": 1, "centre": 2, "discrete": 3, "scale": 4, "power": 4, "unit": 4}
_NAMES = list(LAW.names or ())
_SLIM = np.dtype(
    {
        "names": _NAMES,
        "formats": [LAW[name] for name in _NAMES],
        "offsets": [8 * _SLIM_PLACES.get(name, 5) for name in _NAMES],
    },
    align=True,
)


def new_records(count: int, **fields: ArrayLike) -> Records:
    """Records of density 1, changed by `fields`."""
    records = np.zeros(count, LAW)
    records["scale"] = records["power"] = records["unit"] = 1.0
    for name, value in fields.items():
        records[name] = value
    return records


def flat_records(low: ArrayLike, high: ArrayLike, discrete: ArrayLike) -> Records:
    """Density 1 from low to high, which may be infinitely far apart."""
    centre = np.clip(0.0, low, high)
    return new_records(np.size(low), low=low, high=high, centre=centre, discrete=discrete)


def slim_flat_records(low: Floats, high: Floats, discrete: bool) -> Records:
    """`flat_records` for reading only, in a fifth of the memory: constant fields share a place."""
    values = np.empty((*low.shape, _SLIM.itemsize // 8))
    values[...] = 0.0, 0.0, 0.0, np.int64(discrete).view(np.float64), 1.0, 0.0
    values[..., 0], values[..., 1], values[..., 2] = low, high, np.clip(0.0, low, high)
    return values.view(_SLIM)[..., 0]


def normal_records(scales: ArrayLike) -> Records:
    """Centred normals, up to a constant."""
    ends = {"low": -np.inf, "high": np.inf}
    return new_records(np.size(scales), scale=scales, stretch=0.5, stretch_power=2.0, **ends)


def point_records(values: ArrayLike, log_mass: ArrayLike = 0.0) -> Records:
    """Laws with a single value."""
    return new_records(np.size(values), loc=values, discrete=1, log_at_centre=log_mass)


def concatenated(arrays: Sequence[Records]) -> Records:
    """Contiguous arrays of one type, end to end."""
    # NumPy copies records field by field, and plain bytes many times faster.
    return np.concatenate([array.view(np.uint8) for array in arrays]).view(arrays[0].dtype)


def is_point(records: Records) -> Mask:
    """Which laws have one value."""
    return records["low"] == records["high"]


def is_curved(records: Records) -> Mask:
    """Which laws enter their constraint through a power or an absolute value."""
    return (records["power"] != 1.0) | (records["absolute"] != 0)


def kept_loc(records: Records) -> Floats:
    """Each loc that stays in its term: under a power, or so that a zero adds exactly nothing."""
    return np.where(is_curved(records) | (records["vanishes"] != 0), records["loc"], 0.0)


def is_empty(records: Records) -> Mask:
    """Which laws have no mass in their range."""
    return ~(records["low"] < records["high"]) & ~(is_point(records) & (records["discrete"] != 0))


def is_even(records: Records) -> Mask:
    """Which laws give the same term at x and -x."""
    return (records["power"] % 2 == 0) | (records["absolute"] != 0)


def only_has(records: Records, *fields: str) -> Mask:
    """Which laws have no part in their density but a rate and the parts named."""
    absent = [records[name] == 0 for name in _SHAPE_FIELDS if name not in fields]
    return np.logical_and.reduce(absent)


def is_flat(records: Records) -> Mask:
    """Which laws are level on their range."""
    return only_has(records) & (records["rate"] == 0)


def is_box(records: Records) -> Mask:
    """Which laws are truncated exponentials, uniforms and points included."""
    return only_has(records) & ((records["discrete"] == 0) | is_point(records))


def powered(records: Records, u: Floats) -> Floats:
    """Each law's unweighted term, (u + kept_loc)^power. Any other loc is part of the total."""
    curved = is_curved(records)
    x = u + kept_loc(records)
    if not curved.any():
        return x
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(curved, np.where(is_even(records), np.abs(x), x) ** records["power"], x)


def singular_points(records: Records) -> Floats:
    """Where the three power factors of each law vanish or blow up, in u."""
    return np.column_stack([np.zeros(len(records)), records["scale"], -records["loc"]])


def singular_exponents(records: Records) -> Floats:
    """The exponents at `singular_points`."""
    return np.column_stack([records[name] for name in EXPONENT_FIELDS])


def at_origin(records: Records, exponent: ArrayLike) -> Floats:
    """Exponents for `times_powers` that mean |x|^exponent.

    Singular points that coincide must share one exponent, so it goes to the first that is at x = 0.
    """
    slot = np.argmax(singular_points(records) == -records["loc"][:, None], axis=1)
    return (np.arange(3) == slot[:, None]) * np.reshape(exponent, (-1, 1))


def times_powers(records: Records, exponents: Floats, log_factor: ArrayLike = 0.0) -> Records:
    """Each density times exp(log_factor)·Π|u - place|^exponent."""
    records = records.copy()
    distances = np.abs(records["centre"][:, None] - singular_points(records))
    logs = np.log(np.where(distances > 0, distances, 1.0))
    records["log_at_centre"] += (exponents * logs).sum(axis=1) + log_factor
    for name, added in zip(EXPONENT_FIELDS, exponents.T, strict=True):
        total = records[name] + added
        # Exponents that are meant to cancel must not leave a singularity made of rounding.
        records[name] = np.where(np.abs(total) < 1e-14 * np.abs(added), 0.0, total)
    return records


def tilted(records: Records, rates: Floats) -> Records:
    """Each density times exp(-rate·(term - term at the centre))."""
    records = records.copy()
    curved = is_curved(records)
    records["curve"] += np.where(curved, rates, 0.0)
    records["rate"] += np.where(curved, 0.0, rates)
    if curved.any():
        for name in ("power", "absolute"):
            records[f"curve_{name}"][curved] = records[name][curved]
    return records


def raised(records: Records, powers: Floats) -> Records:
    """Each formula's density to a power. Tables and panels are left as they are."""
    records = records.copy()
    for name in ("log_at_centre", "rate", *_COEFFICIENTS):
        records[name] *= powers
    return records


def located(records: Records, loc: Floats, scale: Floats) -> Records:
    """The laws of loc + scale·Z, from those of Z: the density is f((x - loc) / scale) / scale."""
    records = concatenated([np.ascontiguousarray(records)])
    records["loc"] = loc + scale * records["loc"]
    for name in ("low", "high", "centre", "scale", "unit"):
        records[name] *= scale
    records["rate"] /= scale
    records["log_at_centre"] -= np.log(scale)
    return records


def recentred(records: Records, centres: Floats) -> Records:
    """The same densities, measured from other centres."""
    records = records.copy()
    centres = np.where(records["discrete"], np.rint(centres), centres)
    if only_has(records).all():
        records["log_at_centre"] -= records["rate"] * (centres - records["centre"])
        records["centre"] = centres
    else:
        move_centres(records, centres)
    return records


def restricted(records: Records, low: ArrayLike, high: ArrayLike) -> Records:
    """The same densities on a smaller range, which may come out empty."""
    records = records.copy()
    low, high = np.maximum(records["low"], low), np.minimum(records["high"], high)
    on_integers = (records["discrete"] != 0) & (records["entries"] == 0)
    records["low"] = np.where(on_integers, np.ceil(low), low)
    records["high"] = np.where(on_integers, np.floor(high), high)
    return records


def centred_in_range(records: Records) -> Records:
    """Bring in any centre that `restricted` has left outside a range that is not empty."""
    nearest = np.clip(records["centre"], records["low"], records["high"])
    outside = (nearest != records["centre"]) & (records["low"] <= records["high"])
    if outside.any():
        records = records.copy()
        records[outside] = recentred(records[outside], nearest[outside])
    return records
