"""`python -m ato_gym`."""

import sys

from ato_gym.cli import main

if __name__ == "__main__":
    sys.exit(main())
