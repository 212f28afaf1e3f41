def pytest_addoption(parser):
    parser.addoption("--verify", action="store_true", help="run the law tests at 10⁷ samples")
