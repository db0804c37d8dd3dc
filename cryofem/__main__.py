"""`python -m cryofem` is the `cryofem` command."""

import sys

from cryofem._cli import main

sys.exit(main())
