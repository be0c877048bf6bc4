"""`python -m ampc`."""

import sys

from ampc.cli import main

if __name__ == "__main__":
    sys.exit(main())
