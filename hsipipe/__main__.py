"""``python -m hsipipe``."""

import sys

from hsipipe.cli import main

if __name__ == "__main__":
    sys.exit(main())
