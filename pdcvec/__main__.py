"""`python -m pdcvec`."""

import sys

from pdcvec.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
