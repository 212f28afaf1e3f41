"""What any release stored still opens whole, and means the same."""

import csv
import dataclasses
import itertools
import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal, assert_equal
from scipy import sparse, stats

import pdcvec as pdc
from tests.kit import assert_discrete_law
from tests.released.record import COMMANDS, FORMATS, RELEASES, STORED, write

LAW = stats.poisson(3)


@cache
def objects_of(release):
    return pickle.loads((STORED / release / "objects.pickle").read_bytes())


@pytest.fixture(params=RELEASES)
def stored(request):
    return objects_of(request.param)


def dataclasses_in(value):
    if dataclasses.is_dataclass(value):
        yield value
        value = vars(value)
    if isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from dataclasses_in(part)


def test_old_objects_have_every_field_of_today(stored):
    # A pickle holds the fields of its day, so a later one needs a plain default in its class.
    found = list(dataclasses_in(stored))
    assert {type(value) for value in found} >= {pdc.Plan, pdc.Estimate, pdc.Diagnosis, pdc.Linear}
    for value in found:
        names = {field.name for field in dataclasses.fields(value)}
        assert [name for name in names if not hasattr(value, name)] == []
        assert vars(value).keys() <= names
        assert repr(value).startswith(f"{type(value).__name__}(")
        assert vars(pickle.loads(pickle.dumps(value))).keys() == vars(value).keys()


def test_batches(stored):
    partitions, plane, seen = stored["partitions"], stored["plane"], stored["as seen"]
    assert (type(partitions), type(plane)) == (pdc.Partitions, pdc.PlanePartitions)
    for name, n in {"partitions": 12, "plane": 6}.items():
        assert [sample.tolist() for sample in stored[name]] == seen[name]
        assert (stored[name][1:] == seen[name][1])[0]
        assert f"{len(seen[name])} of n={n}" in repr(stored[name])
    assert partitions.num_parts.tolist() == [len(parts) for parts in seen["partitions"]]
    assert partitions.largest.tolist() == [parts[0] for parts in seen["partitions"]]
    assert (partitions.multiplicities @ np.arange(13)).tolist() == [12] * 4


RESULTS = {"plan": pdc.Plan, "estimate": pdc.Estimate, "diagnosis": pdc.Diagnosis}


@pytest.mark.parametrize(
    ("release", "name"),
    [
        *itertools.product(RELEASES, RESULTS),
        ("0.2.0", "plan of many"),
        ("0.2.0", "diagnosis of many"),
    ],
)
def test_results(release, name):
    result, seen = objects_of(release)[name], objects_of(release)["as seen"]
    assert type(result) is RESULTS[name.split()[0]]
    assert_equal({field: getattr(result, field) for field in seen[name]}, seen[name])
    if type(result) is pdc.Plan:
        assert str(result) == seen[f"printed {name}"]
        assert {result} == {pdc.Plan(**seen[name])}


def test_an_estimate_keeps_its_interval(stored):
    np.testing.assert_allclose(stored["estimate"].confidence_interval(), stored["interval"])
    assert (stored["interval"].low < stored["interval"].high).all()


# What each stored constraint multiplies the joint mass by.
EVENTS = {
    "0.1.0": {
        "Sum": lambda a, b, c: a + b + c == 6,
        "weighted Sum": lambda a, b, c: 4 <= a + 2 * b + 3 * c <= 6,
        "PowerSum": lambda a, b, c: a * a + b * b + c * c == 14,
        "Linear": lambda a, b, c: a + b == 3 and b + c == 4,
        "Custom": lambda a, b, c: a + b + c == 6,
    }
}
EVENTS["0.2.0"] = EVENTS["0.1.0"] | {
    "Sum over indices": lambda a, b, c: a + b + c == 6 and a + c <= 2,
    "Sum over a mask": lambda a, b, c: a + b + c == 6 and a + c <= 2,
    "labelled Sum": lambda a, b, c: 4 <= a + 2 * b + 3 * c <= 6,
    "forecast": lambda a, b, c: stats.binom.pmf(a + b + c, 6, 0.7),
    "PowerSum over a slice": lambda a, b, c: a + b + c == 6 and b * b + c * c <= 5,
    "Linear with ends": lambda a, b, c: 4 <= a + b + c <= 6 and a >= b,
    "Ordered": lambda a, b, c: a + b + c == 6 and c < a < b,
    "NonZero": lambda a, b, c: a + b + c == 6 and a * b * c == 0,
}


@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in RELEASES for name in EVENTS[release]]
)
def test_constraints_still_condition(release, name):
    constraints = objects_of(release)["constraints"]
    assert constraints.keys() == EVENTS[release].keys()
    factors = {row: EVENTS[release][name](*row) for row in itertools.product(range(7), repeat=3)}
    exact = {row: factor * LAW.pmf(row).prod() for row, factor in factors.items() if factor}
    assert_discrete_law(pdc.condition([LAW] * 3, constraints[name]).sample(20_000, rng=0), exact)


@pytest.mark.parametrize("name", ["labelled Sum", "Sum over a mask"])
def test_constraints_keep_their_labels(name):
    shuffled = stats.poisson(pd.Series([3, 3, 3], ["c", "a", "b"]))
    with pytest.raises(ValueError, match="paired by position"):
        pdc.condition(shuffled, objects_of("0.2.0")["constraints"][name])


@pytest.mark.parametrize("name", ["totals", "intervals", "equations", "alone"])
def test_each_still_makes_its_problems(name):
    stored, totals = objects_of("0.2.0"), [2, 4, 3]
    event = pdc.Sum(stored["Each"]) if name == "alone" else stored["constraints with Each"][name]
    x = pdc.condition([LAW] * 2, event).sample(20_000, rng=0)
    assert (x.sum(axis=2) == totals).all()
    rows = itertools.product(*(range(total + 1) for total in totals))
    assert_discrete_law(x[..., 0], {row: stats.binom.pmf(row, totals, 0.5).prod() for row in rows})


def test_a_zero_inflated_law_keeps_its_masses():
    p = np.array([0.2, 0.5, 0.7])
    rows = [row for row in itertools.product(range(7), repeat=3) if sum(row) == 6]
    exact = {row: np.prod(p * np.equal(row, 0) + (1 - p) * LAW.pmf(row)) for row in rows}
    sampler = pdc.condition(objects_of("0.2.0")["ZeroInflated"], pdc.Sum(6))
    assert_discrete_law(sampler.sample(20_000, rng=0), exact)


@pytest.mark.parametrize("release", RELEASES)
def test_a_sampler_is_refused(release):
    message = rf"by pdcvec {re.escape(release)}\b.* Make it again"
    with pytest.raises(pickle.UnpicklingError, match=message):
        pickle.loads((STORED / release / "sampler.pickle").read_bytes())


def contents(path):
    if path.suffix == ".csv":
        return list(csv.reader(path.read_text(encoding="utf-8").splitlines()))
    if path.suffix == ".npy":
        return {"samples": np.load(path)}
    with np.load(path) as archive:
        return dict(archive)


@pytest.mark.parametrize("release", RELEASES)
def test_files_hold_what_the_manual_says(release):
    folder = STORED / release
    vectors = [[0.125, 0.25, 0.5]] * 2
    assert np.loadtxt(folder / "vectors.csv", delimiter=",", skiprows=1).tolist() == vectors
    assert contents(folder / "vectors.npz")["columns"].tolist() == ["x1", "x2", "x3"]
    parts = [[1, 3, 1], [1, 2, 2], [2, 3, 1], [2, 2, 2]]
    cubes = [[1, 1, 1, 1], [2, 1, 1, 1]]
    arrays = {"vectors": vectors, "partitions": parts, "plane": cubes, "survey": [[0, 2]] * 2}
    for name, rows in arrays.items():
        assert np.load(folder / f"{name}.npy").tolist() == rows
    multiplicities = sparse.load_npz(folder / "partitions.npz").toarray()
    assert multiplicities.tolist() == [[0, 0, 2, 1, 0, 0, 0, 0]] * 2
    assert [row[2] for row in contents(folder / "survey.csv")] == ["id", *["Ash", "Oak"] * 2]


def test_files_of_tables_and_totals_hold_what_the_manual_says():
    folder = STORED / "0.2.0"
    samples = {"table": [[1, 1, 0], [1, 0, 0]], "totals": [[0.25, 0.5], [0, 0]]}
    names = {"table": ["fox", "owl"], "totals": ["2024-05-01", "2024-05-02"]}
    headers = {"table": ["name", "North", "South", "East"], "totals": ["date", "x1", "x2"]}
    for name, sample in samples.items():
        archive, (header, *lines) = (contents(folder / f"{name}.{end}") for end in ("npz", "csv"))
        assert np.load(folder / f"{name}.npy").tolist() == [sample] * 2
        assert archive["samples"].tolist() == [sample] * 2
        assert archive["rows"].tolist() == names[name]
        assert archive["columns"].tolist() == headers[name][1:]
        assert header == ["sample", "row", *headers[name]]
        assert [line[2] for line in lines] == names[name] * 2
        assert [list(map(float, line[3:])) for line in lines] == sample * 2


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in RELEASES for name in COMMANDS[release]]
)
def test_a_reader_of_the_old_files_reads_the_new(release, name, suffix, tmp_path):
    write(COMMANDS[release][name], tmp_path / f"new.{suffix}")
    old, new = contents(STORED / release / f"{name}.{suffix}"), contents(tmp_path / f"new.{suffix}")
    if suffix == "csv":
        assert new == old
    else:
        for key, array in old.items():
            assert_array_equal(new[key], array, strict=True)
