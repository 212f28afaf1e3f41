"""A program written for any release still runs: its calls and flags are only ever extended."""

import json

import pytest

from tests.released.interface import calls, flags
from tests.released.record import RELEASES, STORED

CALLS, FLAGS = (
    {release: json.loads((STORED / release / name).read_text()) for release in RELEASES}
    for name in ("calls.json", "flags.json")
)


def extends(new, old):
    """Whether every call that the old parameters took still binds, and gets the same defaults."""
    if old is None:
        return True

    def matches(now, then):
        return now == then or ("=" not in then and now.startswith(f"{then}="))

    positional = [then for then in old if not then.startswith("KEYWORD_ONLY")]
    in_place = len(new) >= len(positional) and all(map(matches, new, positional))
    kept = all(any(matches(now, then) for now in new) for then in old)
    optional = all("=" in now or now in old for now in new)
    return in_place and kept and optional


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_call_is_still_taken(release):
    today, released = calls(), CALLS[release]
    assert released.keys() <= today.keys()
    assert [name for name, old in released.items() if not extends(today[name], old)] == []


@pytest.mark.parametrize(
    ("new", "allowed"),
    [
        (["P a", "P b=1", "P d=3", "KEYWORD_ONLY c=2"], True),
        (["P a=0", "P b=1", "KEYWORD_ONLY d=3", "KEYWORD_ONLY c=2"], True),
        (["P a", "P d=3", "P b=1", "KEYWORD_ONLY c=2"], False),
        (["P a", "P b=10", "KEYWORD_ONLY c=2"], False),
        (["P a", "P b=1"], False),
        (["P a", "P b=1", "KEYWORD_ONLY c=2", "KEYWORD_ONLY d"], False),
    ],
)
def test_what_counts_as_an_extension(new, allowed):
    assert extends(new, ["P a", "P b=1", "KEYWORD_ONLY c=2"]) == allowed


@pytest.mark.parametrize(
    ("release", "command"), [(release, command) for release in FLAGS for command in FLAGS[release]]
)
def test_every_released_flag_is_still_taken(release, command):
    today, released = flags()[command], FLAGS[release][command]
    for flag, old in released.items():
        new = today[flag]
        assert new["values"] in (old["values"], {None: "?", "+": "*"}.get(old["values"], "")), flag
        assert new["default"] == old["default"] or old["required"], flag
        assert new["choices"] is None or set(old["choices"]) <= set(new["choices"]), flag
    required = {flag for flag in today if today[flag]["required"]}
    assert required <= {flag for flag in released if released[flag]["required"]}
