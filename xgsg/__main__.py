"""``python -m xgsg``."""

import sys

from xgsg.cli import main

if __name__ == "__main__":
    sys.exit(main())
