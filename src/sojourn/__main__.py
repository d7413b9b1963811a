"""`python -m sojourn` is the `sojourn` command."""

import sys

from sojourn.cli import run

if __name__ == "__main__":
    sys.exit(run())
