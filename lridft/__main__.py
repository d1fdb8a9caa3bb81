"""`python -m lridft` is the command `lridft`."""

import sys

from lridft._packages import ours

if __name__ == "__main__":
    try:
        command = ours("scf.cli")
    except ImportError as error:
        sys.exit(f"error: {error}")
    sys.exit(command.main())
