"""`python -m scf` is the `lridft` command."""

import sys

from scf.cli import main

sys.exit(main())
