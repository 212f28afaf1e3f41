import hypothesis
import pytest

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")

QUICK_SIZE = 100_000
VERIFY_SIZE = 10_000_000


def _draws_by_size(item):
    """Whether the test takes the `size` fixture, rather than a parameter of that name."""
    parameters = getattr(getattr(item, "callspec", None), "params", {})
    return "size" in getattr(item, "fixturenames", ()) and "size" not in parameters


def pytest_collection_modifyitems(config, items):
    if config.getoption("--verify"):
        items[:] = [item for item in items if _draws_by_size(item)]


@pytest.fixture
def size(request):
    """Samples for a test of a law. `make verify` reruns the tests that use it, 100 times larger."""
    return VERIFY_SIZE if request.config.getoption("--verify") else QUICK_SIZE
