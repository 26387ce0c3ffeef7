"""`python -m timeopt_fenicsx` is the `timeopt` command."""

import sys

from .cli import main

sys.exit(main())
