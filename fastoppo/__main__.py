"""`python -m fastoppo`."""

import sys

from ._edges import cli as _cli

if __name__ == "__main__":
    sys.exit(_cli.main())
