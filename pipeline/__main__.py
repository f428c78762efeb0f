"""`python -m perilmap.pipeline`, for when the `perilmap` command is not on the PATH."""

import sys

from .cli import main

sys.exit(main())
