"""python -m eit_dolfinx, the same as eit-dolfinx."""

import sys

from eit_dolfinx.cli.main import main

sys.exit(main())
