import inspect
import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdcvec as pdc
from pdcvec.cli.parser import COMMANDS

CORNERS = [[0, 0], [-1, 0], [0, 1], [-1, 2]]
VECTORS = {
    "fixed-sum 10 --total 4 --high 1": lambda: pdc.fixed_sum(10, 4, high=1),
    "fixed-sum 3 --total :1/2 --low -1e-1,0,0 --high 1 --weights 1,2,3": lambda: pdc.fixed_sum(
        3, (-math.inf, 0.5), low=[-0.1, 0, 0], high=1, weights=[1, 2, 3]
    ),
    "fixed-sum 7 --total 42 --low 3 --high 10 --integer --method dsh": lambda: pdc.fixed_sum(
        7, 42, low=3, high=10, integer=True, method="dsh"
    ),
    "condition 'beta(2,5)*10' --total 4": lambda: pdc.condition(
        [stats.beta(2, 5)] * 10, pdc.Sum(4)
    ),
    "condition 'norm(-1, 2), expon(scale=1/2)*2' norm --total -1:2": lambda: pdc.condition(
        [stats.norm(-1, 2), *[stats.expon(scale=0.5)] * 2, stats.norm()], pdc.Sum((-1, 2))
    ),
    "condition norm*4 --total 2 --power 2": lambda: pdc.condition(
        [stats.norm()] * 4, pdc.PowerSum(2)
    ),
    "condition 'ZeroInflated(expon*2, 1/2), ZeroInflated(norm, p=0.9)' --total 2": lambda: (
        pdc.condition(
            pdc.ZeroInflated([*[stats.expon()] * 2, stats.norm()], [0.5, 0.5, 0.9]), pdc.Sum(2)
        )
    ),
    "simplex 4": lambda: pdc.simplex(4),
    "hypersimplex 5 2": lambda: pdc.hypersimplex(5, 2),
    "permutahedron 4": lambda: pdc.permutahedron(4),
    "sphere 3 --radius 2": lambda: pdc.sphere(3, 2),
    "convex-hull 0,0 -1,0 0,1 -1,2": lambda: pdc.convex_hull(CORNERS),
    "convex-hull 0,0 -1,0 0,1 -1,2 --spacings": lambda: pdc.convex_hull(CORNERS, uniform=False),
    "small-ball --weights 1,1,1 --low -2 --high 4": lambda: pdc.small_ball([1, 1, 1], -2, 4),
    "set-partitions 8 --k 2:3": lambda: pdc.set_partitions(8, k=(2, 3)),
    "permutations 8 --allowed 2:8 --theta 2": lambda: pdc.permutations(
        8, theta=2, allowed=range(2, 9)
    ),
}
PARTITIONS = {
    "partitions 240271 --k 22": lambda: pdc.integer_partitions(240271, k=22),
    "partitions 1e2 --distinct --allowed 1,3,... --max-part 51": lambda: pdc.integer_partitions(
        100, distinct=True, allowed=range(1, 101, 2), max_part=51
    ),
    "partitions 50 --allowed 2,5:7": lambda: pdc.integer_partitions(50, allowed=[2, 5, 6, 7]),
    "partitions 50 --allowed 5,10,...,20": lambda: pdc.integer_partitions(
        50, allowed=range(5, 21, 5)
    ),
    "assemblies 20 --m 1,1,3": lambda: pdc.assemblies(20, [1, 1, 3]),
    "multisets 20 --m 1,2,... --theta 2": lambda: pdc.multisets(20, lambda i: i, theta=2),
    "selections 20 --m 2,2,... --k 3": lambda: pdc.selections(20, lambda i: 2, k=3),
    "ewens 30 --theta 3": lambda: pdc.ewens(30, theta=3),
    "pitman 30 --alpha 0.5 --theta -0.25": lambda: pdc.pitman(30, 0.5, -0.25),
    "block-sizes 30 --k 5": lambda: pdc.block_sizes(30, k=5),
}


@pytest.mark.parametrize("command", VECTORS)
def test_vectors_are_the_librarys_to_the_last_bit(pdcvec, command):
    outcome = pdcvec(f"{command} --size 20 --seed 3 --workers 2")
    expected = VECTORS[command]().sample(20, rng=3)
    np.testing.assert_array_equal(np.array(outcome.table[1:], expected.dtype), expected)
    assert outcome.table[0] == [f"x{place + 1}" for place in range(expected.shape[1])]
    assert outcome.err == ""


@pytest.mark.parametrize("command", PARTITIONS)
def test_partitions_are_the_librarys(pdcvec, command):
    outcome = pdcvec(f"{command} --size 20 --seed 3")
    assert outcome.table[0] == ["sample", "part", "count"]
    samples, parts, counts = outcome.numbers.astype(int).T
    for number, expected in enumerate(PARTITIONS[command]().sample(20, rng=3), start=1):
        rows = samples == number
        np.testing.assert_array_equal(np.repeat(parts[rows], counts[rows]), expected)


def test_plane_partitions_are_the_librarys(pdcvec):
    outcome = pdcvec("plane-partitions 30 --size 20 --seed 3")
    assert outcome.table[0] == ["sample", "row", "column", "height"]
    cells = outcome.numbers.astype(int)
    for number, expected in enumerate(pdc.plane_partitions(30).sample(20, rng=3), start=1):
        _, rows, columns, heights = cells[cells[:, 0] == number].T
        assert heights.sum() == 30
        np.testing.assert_array_equal(expected[rows - 1, columns - 1], heights)


def test_survey_rows_name_the_units(pdcvec):
    Path("frame.csv").write_text("name,population\na,10\nb,30\nc,0\nd,500\ne,40\n")
    table = pdcvec(
        "survey frame.csv --measure population --units 2 --id name --size 50 --seed 3"
    ).table
    chances = [0.125, 0.375, 0.0, 1.0, 0.5]
    expected = [
        [str(number), str(unit + 1), "abcde"[unit], str(chances[unit]), str(1 / chances[unit])]
        for number, units in enumerate(pdc.conditional_poisson(chances).sample(50, rng=3), start=1)
        for unit in units
    ]
    assert table == [["sample", "unit", "id", "probability", "weight"], *expected]
    unnamed = pdcvec("survey frame.csv --measure population --units 2 --size 50 --seed 3").table
    assert unnamed == [row[:2] + row[3:] for row in table]


@pytest.mark.parametrize(("units", "k"), [("1", 1), ("'S, far=2, N=1'", {"N": 1, "S, far": 2})])
def test_survey_by_strata(pdcvec, units, k):
    sizes, strata = [10, 30, 5, 500, 41], ["N", "S, far", "N", "S, far", "S, far"]
    rows = "".join(f"{size};{stratum}\n" for size, stratum in zip(sizes, strata, strict=True))
    Path("frame.csv").write_text("size;region\n" + rows)
    command = f"survey frame.csv --measure size --strata region --units {units} --size 9 --seed 3"
    chances = pdc.inclusion_probabilities(sizes, k, strata=strata)
    drawn = pdc.conditional_poisson(chances, strata=strata).sample(9, rng=3).ravel()
    header, *table = pdcvec(command).table
    assert header == ["sample", "unit", "stratum", "probability", "weight"]
    assert [row[1:4] for row in table] == [[str(x + 1), strata[x], str(chances[x])] for x in drawn]
    assert pdcvec(f"{command} -o x.npz").notes == []
    with np.load("x.npz") as stored:
        assert stored["stratum"].tolist() == strata


def test_a_stratum_spelt_in_two_ways_gets_a_note(pdcvec):
    Path("frame.csv").write_text("size,region\n1,North\n4,North\n2,north.\n")
    outcome = pdcvec("survey frame.csv --measure size --strata region --units 1 --seed 1")
    assert "row 4, column 'region': 'north.' and 'North' were taken for two groups" in outcome.err


def test_a_stratum_that_may_be_missing_gets_a_note(pdcvec):
    Path("frame.csv").write_text('"size","region"\n1,"N"\n4,NA\n2,"N"\n')
    (note,) = pdcvec("survey frame.csv --measure size --strata region --units 1 --seed 1").notes
    assert "row 3, column 'region': 'NA' may mean missing" in note


def test_only_merged_strata_are_filled_down(pdcvec):
    # The last size is the sum of the others, and must not pass for a total without a name.
    frame = pd.DataFrame({"region": [7, 7, 9, 9], "town": [1, 2, 3, 4], "size": [1, 2, 3, 6]})
    frame.set_index(["region", "town"]).to_excel("frame.xlsx")
    command = "survey frame.xlsx --measure size --strata region --units 2"
    assert [row[2] for row in pdcvec(command).table[1:]] == ["7", "7", "9", "9"]
    frame.assign(region=[7, None, 9, 9], size=1).to_excel("frame.xlsx", index=False)
    assert "row 3, column 'region': the empty cell needs a name" in pdcvec(command).error


def test_the_reading_of_a_frame_is_one_line(pdcvec):
    Path("frame.csv").write_text("Towns\nname,size,area\na,10,1\nb,30,2\nTotal,40,3\n")
    assert pdcvec("survey frame.csv --measure size --id name --units 1 --seed 1").err == (
        "pdcvec: read frame.csv (decimal point): 2 rows under the header in row 2; column 'name', "
        "column 'size' with total 40; left out row 1, column 'area', the totals in row 5. To read "
        "it otherwise: --measure, --id, --strata, --decimal\n"
    )


@pytest.mark.parametrize(("row", "cure"), [("0,", "write inf"), (",1", "write -inf")])
def test_a_blank_bound_gets_its_cure(pdcvec, row, cure):
    Path("b.csv").write_text(f"low,high\n0,1\n{row}\n")
    assert cure in pdcvec("fixed-sum --bounds b.csv --total 1").error


def test_bounds_from_a_table(pdcvec):
    Path("tasks.csv").write_text("name,low,high,weight\na,0,1,1\nb,0.2,0.5,2\nc,0.1,inf,1\n")
    outcome = pdcvec("fixed-sum --bounds tasks.csv --total 1 --size 9 --seed 3")
    sampler = pdc.fixed_sum(3, 1, low=[0, 0.2, 0.1], high=[1, 0.5, np.inf], weights=[1, 2, 1])
    assert outcome.table[0] == ["a", "b", "c"]
    np.testing.assert_array_equal(outcome.numbers, sampler.sample(9, rng=3))


def test_a_misspelt_weight_column_is_said_to_be_left_out(pdcvec):
    Path("tasks.csv").write_text("low,high,wieght\n0,1,1\n0,1,2\n")
    assert "out column 'wieght'" in pdcvec("fixed-sum --bounds tasks.csv --total 1").reading


def test_vertices_from_a_table(pdcvec):
    Path("points.csv").write_text("label,Y,X\n" + "".join(f"p,{y},{x}\n" for x, y in CORNERS))
    outcome = pdcvec("convex-hull --vertices points.csv --columns x,y --size 9 --seed 3")
    assert outcome.table[0] == ["x", "y"]
    np.testing.assert_array_equal(outcome.numbers, pdc.convex_hull(CORNERS).sample(9, rng=3))


def test_one_based(pdcvec):
    expected = pdc.permutations(5).sample(1, rng=3) + 1
    np.testing.assert_array_equal(pdcvec("permutations 5 --one-based --seed 3").numbers, expected)


def test_the_seed_on_stderr_repeats_the_run(pdcvec):
    first = pdcvec("simplex 3 --size 4")
    (flag,) = re.findall(r"--seed \d+", first.err)
    assert pdcvec(f"simplex 3 --size 4 {flag}").out == first.out != pdcvec("simplex 3 --size 4").out


def test_plan_draws_nothing(pdcvec):
    assert pdcvec("partitions 1000 --plan -o x.csv") == (
        0,
        f"{pdc.integer_partitions(1000).plan}\n",
        "",
    )
    assert not Path("x.csv").exists()


def test_every_named_sampler_has_a_command_with_its_options():
    renamed = {"integer_partitions": "partitions", "conditional_poisson": "survey"}
    # `survey` and `fixed-sum --groups` call these.
    within_others = {"inclusion_probabilities", "polytope"}
    functions = {name for name in pdc.__all__ if name.islower()} - within_others
    commands = {renamed.get(name, name.replace("_", "-")): name for name in functions}
    assert commands.keys() == COMMANDS.keys()
    for command, name in commands.items():
        flags = {argument.flag.lstrip("-").replace("-", "_") for argument in COMMANDS[command][1]}
        parameters = inspect.signature(getattr(pdc, name)).parameters.keys()
        shared = {"method", "max_proposals", "k", "theta", "allowed"}
        assert flags & shared == parameters & shared, command


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required: SAMPLER"),
        ("simplx 3", "invalid choice"),
        ("simplex 3 --siz 4", "unrecognized arguments"),
        ("simplex 2.5", "'2.5' is not a whole number"),
        ("simplex 1e999999999", "is not a whole number"),
        ("simplex 3 --size -1", "--size: must be at least 0, got -1"),
        ("simplex 3 --size 1e30 --seed 1", "size must be at most"),
        ("simplex 3 -o x.xlsx", "must end in .csv, .npy or .npz"),
        ("simplex 3 -o missing/x.csv", "missing/x.csv: No such file"),
        ("fixed-sum --total 1", "needs the number of coordinates, or --bounds"),
        ("fixed-sum 3 --total 0,5", "'0,5' is not a number"),
        ("fixed-sum 3 --total d.csv", "pass a table of totals as --totals"),
        ("fixed-sum 3 --total nan", "'nan' is not a number"),
        ("fixed-sum 3 --total 5 --high 1", "feasible range"),
        ("fixed-sum 3 --total 1 --decimal comma", "--decimal needs --bounds"),
        ("fixed-sum --bounds b.csv --total 1 --low 0", "--low cannot be combined with --bounds"),
        ("fixed-sum 3 --bounds b.csv --total 1", "has 2 rows of bounds, not 3"),
        ("fixed-sum --bounds b.csv --total 1", "row 3, column 'low': '2' is above the upper bound"),
        ("fixed-sum --bounds b.csv --total 1 -o ./b.csv", "would overwrite the input"),
        ("fixed-sum 3 --groups b.csv --total 1", "--groups needs --bounds"),
        ("fixed-sum 3 --groups-sheet A --total 1", "--groups-sheet needs --groups"),
        ("fixed-sum --bounds - --groups - --total 1", "cannot both be standard input"),
        ("fixed-sum --bounds none.csv --total 1", "none.csv: No such file"),
        (
            "survey b.csv --measure high --units 1",
            "row 3, column 'high': '-1' must be a finite size",
        ),
        ("survey b.csv --measure low --units 2", "needs more than the 1"),
        ("survey b.csv --measure low --units 1 --encoding klingon", "is not an encoding"),
        ("survey b.csv --measure low --units a=1", "needs --strata"),
        ("survey b.csv --measure low --units a=1,a=2", "name each stratum once"),
        ("survey b.csv --measure low --units a=1,2", "name each stratum once"),
        ("survey b.csv --measure low --strata high --units 1=0", "lacks a size for '-1'"),
        ("survey b.csv --measure low --strata high --units 7=1", "the unknown stratum '7'"),
        ("survey b.csv --measure low --strata high --units 1", "size > 0 in the stratum '1'"),
        ("convex-hull", "needs either points"),
        ("convex-hull 0,0 1", "same number of coordinates"),
        ("convex-hull --vertices b.csv", "needs --columns"),
        ("partitions 9 --allowed 1,2,4,...", "equal steps"),
        ("partitions 9 --allowed 5:3", "runs backwards"),
        ("partitions 1000 --method hard --max-proposals 2", "max_proposals"),
        ("condition bta --total 1", "no law named 'bta': did you mean beta?"),
        ("condition 'beta(2)' --total 1", "'b' for beta(a, b, loc=..., scale=...)"),
        ("condition 'beta(2,5' --total 1", "cannot read"),
        ("condition 'beta(1/0,5)' --total 1", "cannot read"),
        ("condition 'gamma(2,3)*2' --total 9", "take 3 as a shift of gamma"),
        ("condition 'uniform(2,3)*2' --total 5", "take 2 as a shift of uniform"),
        ("condition 'ZeroInflated(norm)' --total 1", "write a law with a point mass as"),
        ("condition 'ZeroInflated(norm, 2)' --total 1", "from 0 to 1"),
        ("condition 2*norm --total 1", "is not a law"),
        ("condition norm*9999*9999 --total 1", "above the supported limit"),
        ("""condition 'open("made", "w")' --total 1""", "is not a number"),
        ("""condition 'norm(open("made", "w"))' --total 1""", "is not a number"),
        ("condition 'norm().rvs()' --total 1", "is not a law"),
    ],
)
def test_an_error_is_one_line(pdcvec, command, message):
    Path("b.csv").write_text("low,high\n0,1\n2,-1\n")
    outcome = pdcvec(command)
    assert message in outcome.error
    assert outcome.out == ""
    assert [path.name for path in Path().iterdir()] == ["b.csv"]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help(pdcvec, command, capfd):
    with pytest.raises(SystemExit, match="0"):
        pdcvec(f"{command} --help")
    assert "--seed" in capfd.readouterr().out


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "pdcvec", "fixed-sum", "--help"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--bounds" in finished.stdout
    assert "argparse" in finished.stderr
    assert not re.search("numba|numpy|scipy", finished.stderr)
