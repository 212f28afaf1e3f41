"""Describes the calls and flags of whichever pdcvec is imported, in a form that JSON keeps."""

import argparse
import inspect

import pdcvec as pdc
from pdcvec.cli import parser

_INPUTS = "Sum", "PowerSum", "Linear", "Custom", "Ordered", "NonZero", "Each", "ZeroInflated"


def _parameters(function):
    described = inspect.signature(function).parameters.values()
    return [f"{p.kind.name} {p.replace(annotation=p.empty)}" for p in described]


def calls():
    """The parameters of each public function, constraint and method. A property has None."""
    found = {}
    for name in pdc.__all__:
        value = getattr(pdc, name)
        built_by_users = inspect.isfunction(value) or name in _INPUTS
        found[name] = _parameters(value) if built_by_users else None
    survey = pdc.conditional_poisson([0.5, 0.5])
    results = {
        "Sampler": survey,
        "Plan": survey.plan,
        "Estimate": survey.estimate(lambda x: x, 2),
        "Diagnosis": survey.diagnose(1),
        "Partitions": pdc.integer_partitions(0).sample(1),
        "PlanePartitions": pdc.plane_partitions(0).sample(1),
    }
    for kind, result in results.items():
        for name, member in inspect.getmembers(result):
            if not name.startswith("_"):
                found[f"{kind}.{name}"] = _parameters(member) if inspect.ismethod(member) else None
    return found


def flags():
    """For each subcommand, its flags and its numbered positional arguments."""
    top = parser._build_parser()
    (commands,) = (a for a in top._actions if isinstance(a, argparse._SubParsersAction))
    found = {}
    for name, command in {"": top, **commands.choices}.items():
        found[name] = {}
        positional = [a for a in command._actions if not a.option_strings]
        for action in (a for a in command._actions if a is not commands):
            for flag in action.option_strings or [str(positional.index(action))]:
                found[name][flag] = {
                    "values": action.nargs,
                    "required": bool(action.required and action.nargs not in ("*", "?")),
                    "choices": action.choices,
                    "default": action.default,
                }
    return found
