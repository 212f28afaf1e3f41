from pathlib import Path

import hypothesis
import pytest

from pdcvec.planning.dense.setting import Setting

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")

QUICK_SIZE = 100_000
_LINES = (Path(__file__).parent / "verify_paths.txt").read_text(encoding="utf-8").splitlines()
VERIFY_SIZES = {line.partition(" ")[2]: int(line.split()[0]) for line in _LINES if line[0] != "#"}


def pytest_collection_modifyitems(config, items):
    long = {item for item in items if item.get_closest_marker("verify_only")}
    if not config.getoption("--verify"):
        items[:] = [item for item in items if item not in long]
    else:
        files = {item.nodeid.partition("::")[0] for item in items}
        items[:] = [item for item in items if item.nodeid in VERIFY_SIZES or item in long]
        listed = {test for test in VERIFY_SIZES if test.partition("::")[0] in files}
        if missing := listed - {item.nodeid for item in items}:
            raise pytest.UsageError(
                f"verify_paths.txt names tests that are gone: {sorted(missing)}"
            )


@pytest.fixture
def size(request):
    """Samples for a test of a law."""
    return VERIFY_SIZES[request.node.nodeid] if request.config.getoption("--verify") else QUICK_SIZE


@pytest.fixture
def prefer_groups(monkeypatch):
    """Plans take `groups` wherever they can, also where a plain system would be as quick."""
    plain = Setting.log_cost

    def log_cost(setting, candidate):
        return plain(setting, candidate) - 5 * (candidate.build().plan.method == "groups")

    monkeypatch.setattr("pdcvec.planning.dense.choose._GOOD_FOR_SEVERAL", 0.0)
    monkeypatch.setattr(Setting, "log_cost", log_cost)
