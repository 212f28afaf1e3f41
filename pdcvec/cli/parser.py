"""The subcommands and their flags. This module loads no numerical library.

A flag of a sampler has the name of the library's argument, and is passed on only if it is given.
"""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

from pdcvec import __version__
from pdcvec.cli import values


class UsageError(ValueError):
    """The command was typed wrongly."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could clash with a flag added later.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


class _Argument(NamedTuple):
    flag: str
    settings: dict[str, Any]


def _value(flag: str, metavar: str, parse: Any, text: str, **settings: Any) -> _Argument:
    return _Argument(flag, {"metavar": metavar, "type": parse, "help": text, **settings})


def _switch(flag: str, text: str) -> _Argument:
    return _Argument(flag, {"action": "store_true", "help": text})


def _n(text: str, **settings: Any) -> _Argument:
    return _value("n", "N", values.whole, text, **settings)


def _k(components: str) -> _Argument:
    return _value("--k", "K", values.count_or_range, f"the number of {components}, or LOW:HIGH")


def _allowed(what: str) -> _Argument:
    return _value("--allowed", "SIZES", values.sizes, f"allowed {what}, as 2,3,10:20 or 1,3,...")


def _theta(component: str) -> _Argument:
    return _value("--theta", "X", values.number, f"the weight of each {component} (default 1)")


_COORDINATES = _n("the number of coordinates")
_ELEMENTS = _n("the number of elements")
_TOTALS = [
    _value("--total", "T", values.total, "the sum, or an interval LOW:HIGH, :HIGH or LOW:"),
    _value("--totals", "TABLE", str, "instead of --total: a problem for each row of this table"),
    _value("--column", "COLUMN", str, "the column of --totals (default total), or LOW..HIGH"),
    _value("--id", "COLUMN", str, "the column of --totals to carry to the output"),
]
_WEIGHTS = _value(
    "--weights", "LIST", values.numbers, "a weight for each term of the sum, as 1,2,5"
)
_ONE_BASED = _switch("--one-based", "number from 1, as R and MATLAB do, instead of from 0")
_REJECTION = [
    _Argument(
        "--method", {"choices": ["auto", "dsh", "hard"], "help": "all are exact (default auto)"}
    ),
    _value(
        "--max-proposals", "M", values.number, "give up past M proposals a sample (default 1e7)"
    ),
]
_TABLE = [
    _value("--sheet", "NAME", str, "the sheet of an xlsx file, if several fit"),
    _value("--encoding", "NAME", values.encoding, "of a text file that is not Unicode, as cp1250"),
    _Argument(
        "--decimal", {"choices": ["point", "comma"], "help": "the decimal mark in the table"}
    ),
]
_DECOMPOSABLE = [
    _n("the total size"),
    _value(
        "--m",
        "LIST",
        values.kinds,
        "kinds of size 1, 2 and so on, as 1,2,5 or 2,2,...",
        required=True,
    ),
    _k("components"),
    _theta("component"),
    *_REJECTION,
]

COMMANDS: dict[str, tuple[str, list[_Argument]]] = {
    "fixed-sum": (
        "uniform vectors with bounds and a given sum",
        [
            _n("the number of coordinates, unless --bounds gives them", nargs="?", default=None),
            *_TOTALS,
            _value(
                "--low", "X", values.number_or_numbers, "one lower bound, or a list (default 0)"
            ),
            _value(
                "--high", "X", values.number_or_numbers, "one upper bound, or a list (default inf)"
            ),
            _WEIGHTS,
            _switch("--integer", "whole numbers only"),
            _value(
                "--bounds", "TABLE", str, "columns low, high, and optionally name, weight, group"
            ),
            _value(
                "--groups", "TABLE", str, "each group's sum: columns group, and low, high or total"
            ),
            _value("--groups-sheet", "NAME", str, "the sheet of --groups, if several fit"),
            _value("--totals-sheet", "NAME", str, "the sheet of --totals, beside --bounds"),
            *_TABLE,
            *_REJECTION,
        ],
    ),
    "condition": (
        "independent variables of any scipy laws, given their sum",
        [
            _value(
                "laws", "LAWS", str, 'as "beta(2,5)*10" or "norm(0,1), expon(scale=2)"', nargs="+"
            ),
            *_TOTALS,
            _WEIGHTS,
            _value("--power", "P", values.number_or_numbers, "sum these powers of the variables"),
            _switch("--absolute", "sum absolute values, or their powers"),
            *_TABLE,
            *_REJECTION,
        ],
    ),
    "fixed-margins": (
        "uniform tables with given row and column sums",
        [
            _value("observed", "TABLE", str, "take this table's sums", nargs="?", default=None),
            _value("--row-sums", "LIST", values.numbers, "without a table, as 5,3,2"),
            _value("--column-sums", "LIST", values.numbers, "without a table, as 6,4"),
            _value("--high", "X", values.number, "the most in a cell: 1 for 0/1 (default inf)"),
            _value("--caps", "TABLE", str, "the most in each cell: 0 for a structural zero"),
            _value("--caps-sheet", "NAME", str, "the sheet of --caps, if several fit"),
            _switch("--real", "real numbers instead of whole ones"),
            _Argument(
                "--labels",
                {
                    "choices": ["rows", "columns", "both", "none"],
                    "help": "which have labels in the table, if those could be data",
                },
            ),
            _value(
                "--label-columns", "N", values.whole_from(0), "how many on the left hold labels"
            ),
            *_TABLE,
            *_REJECTION,
        ],
    ),
    "survey": (
        "fixed-size survey samples with probability proportional to size",
        [
            _value("frame", "TABLE", str, "one row for each unit: CSV, TSV or xlsx"),
            _value("--measure", "COLUMN", str, "the column of sizes", required=True),
            _value(
                "--units",
                "K",
                values.sample_sizes,
                "the units in a sample or in each stratum, or north=3,south=5",
                required=True,
            ),
            _value("--strata", "COLUMN", str, "the column that gives each unit's stratum"),
            _value("--id", "COLUMN", str, "the column that names the units"),
            *_TABLE,
        ],
    ),
    "simplex": ("uniform non-negative vectors with sum 1", [_COORDINATES, *_REJECTION]),
    "hypersimplex": (
        "uniform vectors in the unit cube with sum K",
        [_COORDINATES, _value("k", "K", values.number, "the sum"), *_REJECTION],
    ),
    "permutahedron": (
        "uniform points in the convex hull of the permutations of 1..N",
        [_COORDINATES, *_REJECTION],
    ),
    "sphere": (
        "uniform points on a sphere",
        [_COORDINATES, _value("--radius", "R", values.number, "default 1"), *_REJECTION],
    ),
    "convex-hull": (
        "uniform points in the convex hull of some points",
        [
            _value("points", "POINT", values.numbers, "as 0,0 1,0 0,1", nargs="*", default=[]),
            _value("--vertices", "TABLE", str, "read the points from a table instead"),
            _value("--columns", "NAMES", values.names, "the table's coordinates, as x,y"),
            _switch("--spacings", "mix the points by uniform spacings, which is not uniform"),
            *_TABLE,
        ],
    ),
    "small-ball": (
        "signs whose weighted sum lies strictly between two limits",
        [
            _Argument("--weights", _WEIGHTS.settings | {"required": True}),
            _value("--low", "X", values.number, "the lower limit", required=True),
            _value("--high", "X", values.number, "the upper limit", required=True),
            *_REJECTION,
        ],
    ),
    "partitions": (
        "uniform integer partitions",
        [
            _n("the sum of the parts"),
            _k("parts"),
            _switch("--distinct", "no two parts are equal"),
            _allowed("parts"),
            _value("--max-part", "M", values.whole, "the largest allowed part"),
            *_REJECTION,
        ],
    ),
    "plane-partitions": ("uniform plane partitions", [_n("the number of cubes"), *_REJECTION]),
    "assemblies": ("component sizes of a labelled structure", _DECOMPOSABLE),
    "multisets": ("component sizes of an unlabelled structure", _DECOMPOSABLE),
    "selections": ("component sizes of an unlabelled structure without repeats", _DECOMPOSABLE),
    "ewens": (
        "partitions by the Ewens sampling formula",
        [_ELEMENTS, _theta("part"), _k("parts"), *_REJECTION],
    ),
    "pitman": (
        "partitions by the Pitman sampling formula",
        [
            _ELEMENTS,
            _value("--alpha", "X", values.number, "the discount", required=True),
            _value("--theta", "X", values.number, "the concentration", required=True),
            _k("parts"),
            *_REJECTION,
        ],
    ),
    "block-sizes": (
        "block sizes of a uniform set partition",
        [_ELEMENTS, _k("blocks"), _allowed("block sizes"), *_REJECTION],
    ),
    "set-partitions": (
        "uniform set partitions, as each element's block",
        [_ELEMENTS, _k("blocks"), _allowed("block sizes"), _ONE_BASED, *_REJECTION],
    ),
    "permutations": (
        "permutations, weighted by their cycles",
        [
            _ELEMENTS,
            _k("cycles"),
            _theta("cycle"),
            _allowed("cycle lengths"),
            _ONE_BASED,
            *_REJECTION,
        ],
    ),
}


def _add_common(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("for every sampler").add_argument
    add("--size", type=values.whole_from(0), default=1, help="how many samples (default 1)")
    add("--seed", type=values.whole_from(0), help="by default a fresh one, shown on stderr")
    add("--workers", type=values.whole_from(1), help="threads (default: one for each core)")
    add("--plan", action="store_true", help="print the method and its cost, and draw nothing")
    formats = "a .csv, .npy or .npz file (default: CSV on stdout)"
    add("-o", "--output", metavar="FILE", type=values.output_path, help=formats)


def _build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pdcvec", description="Exact random samples under a constraint.")
    parser.add_argument("--version", action="version", version=f"pdcvec {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="SAMPLER", required=True)
    for name, (summary, arguments) in COMMANDS.items():
        command = subparsers.add_parser(name, help=summary, description=f"Draw {summary}.")
        for flag, settings in arguments:
            options: dict[str, Any] = {"default": argparse.SUPPRESS, **settings}
            command.add_argument(flag, **options)
        _add_common(command)
    summary = "compile the common kernels now, as for an image or a cluster"
    warming = subparsers.add_parser("compile", help=summary, description=f"{summary.capitalize()}.")
    warming.set_defaults(size=0, seed=None, workers=None, plan=False, output=None)
    return parser


class Options(NamedTuple):
    """A parsed command. `arguments` holds what was typed for the sampler itself."""

    command: str
    size: int
    seed: int | None
    workers: int | None
    plan: bool
    output: Any
    arguments: dict[str, Any]


def parse_arguments(argv: Sequence[str]) -> Options:
    """Parse a command, or raise `UsageError`."""
    # argparse takes -1e-3, -inf and -1,2 for flags. A leading space makes them values.
    negative = re.compile(r"-(\.?\d|inf)", re.IGNORECASE)
    typed = vars(_build_parser().parse_args([f" {x}" if negative.match(x) else x for x in argv]))
    common = {name: typed.pop(name) for name in Options._fields[:-1]}
    return Options(**common, arguments=typed)
