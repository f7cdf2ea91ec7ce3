"""`python -m dgav`, which is also how torchrun starts it."""

import sys

from dgav.cli import main

if __name__ == "__main__":
    sys.exit(main())
