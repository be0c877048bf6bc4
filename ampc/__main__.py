"""`python -m ampc`."""

import sys

from ampc.cli.commands import main

if __name__ == "__main__":
    sys.exit(main())
