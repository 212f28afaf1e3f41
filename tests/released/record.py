"""Wrote the files in stored/, on release 0.1.0.

To do so again, copy this folder into a checkout of commit 221e570, and there run
`python -c "from tests.released.record import record; record()"`.
"""

import json
import pickle
from pathlib import Path

from scipy import stats

import pdcvec as pdc
from pdcvec.cli.main import main
from tests.released.interface import calls, flags

STORED = Path(__file__).parent / "stored"
# Each problem has one solution, so that any version must write the same samples.
COMMANDS = {
    "vectors": "fixed-sum 3 --total 0.875 --high 0.125,0.25,0.5 --size 2",
    "partitions": "partitions 7 --allowed 2,3 --size 2",
    "plane": "plane-partitions 1 --size 2",
    "survey": "survey FRAME --measure size --id name --units 2 --size 2",
}
FORMATS = ("csv", "npy", "npz")


def sum_is_six(x):
    x[2] = 6 - x[0] - x[1]
    return 1.0


def write(name, path):
    words = [str(STORED / "frame.csv") if w == "FRAME" else w for w in COMMANDS[name].split()]
    assert main([*words, "--seed", "0", "-o", str(path)]) == 0


def record():
    assert not hasattr(pdc, "Plan"), "this is not release 0.1.0"
    for name, described in {"calls": calls(), "flags": flags()}.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in described.items())
        (STORED / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (STORED / "frame.csv").write_text("name,size\nAsh,5\nElm,0\nOak,3\n")
    for name in COMMANDS:
        for suffix in FORMATS:
            write(name, STORED / f"{name}.{suffix}")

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
    # What 0.1.0 itself said of them, in types that need no pdcvec.
    objects["as seen"] = {name: [x.tolist() for x in batch] for name, batch in batches.items()}
    objects["as seen"] |= {name: dict(vars(result)) for name, result in results.items()}
    objects["as seen"]["printed plan"] = str(sampler.plan)
    (STORED / "objects.pickle").write_bytes(pickle.dumps(objects))
    (STORED / "sampler.pickle").write_bytes(pickle.dumps(pdc.simplex(3)))
