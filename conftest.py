def pytest_addoption(parser):
    parser.addoption("--verify", action="store_true", help="test each sampling path at 10⁷ samples")
