"""Writes what a release stores, into a folder of stored/ with the release's number.

To record one, copy this folder into a checkout of that release, and there run
`python -c "from tests.released.record import record; record()"`.
"""

import json
import pickle
from pathlib import Path

import numpy as np
from scipy import stats

import pdcvec as pdc
from pdcvec.cli.main import main
from tests.released.interface import calls, flags

INPUTS, STORED = (Path(__file__).parent / name for name in ("inputs", "stored"))
# Each release, and its commit.
RELEASES = {"0.1.0": "221e570", "0.2.0": "bad939c"}
# Each problem has one solution, so that any version must write the same samples.
COMMANDS = {
    "0.1.0": {
        "vectors": "fixed-sum 3 --total 0.875 --high 0.125,0.25,0.5",
        "partitions": "partitions 7 --allowed 2,3",
        "plane": "plane-partitions 1",
        "survey": "survey frame.csv --measure size --id name --units 2",
    }
}
COMMANDS["0.2.0"] = COMMANDS["0.1.0"] | {
    "table": "fixed-margins observed.csv --high 1",
    "sums": "fixed-margins --row-sums 3,0 --column-sums 1,2",
    "reals": "fixed-margins --row-sums 0.75,0 --column-sums 0.5,0.25 --real",
    "totals": "fixed-sum 2 --high 0.25,0.5 --totals days.csv --column rain",
    "groups": "fixed-sum --bounds assets.csv --groups sectors.csv --total 1",
    "strata": "survey regions.csv --measure size --id name --strata region --units 1",
}
FORMATS = ("csv", "npy", "npz")


def sum_is_six(x):
    x[2] = 6 - x[0] - x[1]
    return 1.0


def write(command, path):
    words = [str(INPUTS / word) if word.endswith(".csv") else word for word in command.split()]
    assert main([*words, "--size", "2", "--seed", "0", "-o", str(path)]) == 0


def _first_objects():
    sampler = pdc.condition(
        [stats.expon(scale=s) for s in (1, 0.5, 0.25)], pdc.Sum(2), method="dsh"
    )
    batches = {
        "partitions": pdc.integer_partitions(12).sample(4, rng=0),
        "plane": pdc.plane_partitions(6).sample(6, rng=0)[::2],
    }
    results = {
        "plan": sampler.plan,
        "estimate": sampler.estimate(lambda x: x, 1000, rng=0),
        "diagnosis": sampler.diagnose(1000, rng=0),
    }
    objects = batches | results
    objects["interval"] = results["estimate"].confidence_interval()
    objects["constraints"] = {
        "Sum": pdc.Sum(6),
        "weighted Sum": pdc.Sum((4, 6), weights=[1, 2, 3]),
        "PowerSum": pdc.PowerSum(14),
        "Linear": pdc.Linear([[1, 1, 0], [0, 1, 1]], [3, 4]),
        "Custom": pdc.Custom(sum_is_six, 2, 0.25),
    }
    # What the release itself said of them, in types that need no pdcvec.
    objects["as seen"] = {name: [x.tolist() for x in batch] for name, batch in batches.items()}
    objects["as seen"] |= {name: dict(vars(result)) for name, result in results.items()}
    objects["as seen"]["printed plan"] = str(sampler.plan)
    return objects


def _add_second_objects(objects):
    """What 0.2.0 brought."""
    import pandas as pd

    six, names = pdc.Sum(6), ["a", "b", "c"]
    objects["constraints"] |= {
        "Sum over indices": [six, pdc.Sum((0, 2), over=[0, 2])],
        "Sum over a mask": [six, pdc.Sum((0, 2), over=pd.Series([True, False, True], names))],
        "labelled Sum": pdc.Sum((4, 6), weights=pd.Series([1, 2, 3], names)),
        "forecast": pdc.Sum(stats.binom(6, 0.7)),
        "PowerSum over a slice": [six, pdc.PowerSum((0, 5), over=slice(1, None))],
        "Linear with ends": pdc.Linear([[1, 1, 1], [1, -1, 0]], low=[4, 0], high=[6, np.inf]),
        "Ordered": [six, pdc.Ordered([2, 0, 1], strict=True)],
        "NonZero": [six, pdc.NonZero((1, 2))],
    }
    objects["Each"] = pdc.Each(pd.Series([2, 4, 3], ["mon", "tue", "wed"]))
    objects["constraints with Each"] = {
        "totals": pdc.Sum(objects["Each"]),
        "intervals": pdc.Sum(pdc.Each([[2, 2], [4, 4], [3, 3]])),
        "equations": pdc.Linear([[1, 1]], pdc.Each([[2], [4], [3]])),
    }
    objects["ZeroInflated"] = pdc.ZeroInflated(stats.poisson(3), [0.2, 0.5, 0.7])
    many = pdc.condition([stats.poisson(3)] * 2, pdc.Sum(objects["Each"]))
    results = {"plan of many": many.plan, "diagnosis of many": many.diagnose(100, rng=0)}
    objects |= results
    objects["as seen"] |= {name: dict(vars(result)) for name, result in results.items()}
    objects["as seen"]["printed plan of many"] = str(many.plan)


def record():
    release = pdc.__version__
    assert release in RELEASES, f"{release} is no release"
    folder = STORED / release
    folder.mkdir(exist_ok=True)
    for name, described in {"calls": calls(), "flags": flags()}.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in described.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name, command in COMMANDS[release].items():
        for suffix in FORMATS:
            write(command, folder / f"{name}.{suffix}")
    objects = _first_objects()
    if release != "0.1.0":
        _add_second_objects(objects)
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects))
    (folder / "sampler.pickle").write_bytes(pickle.dumps(pdc.simplex(3)))
