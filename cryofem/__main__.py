"""`python -m cryofem` is the `cryofem` command."""

import sys

from cryofem.command_line import main

sys.exit(main())
