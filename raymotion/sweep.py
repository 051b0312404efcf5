"""`python -m raymotion.sweep`, which is `raymotion sweep`."""

import sys

from raymotion.cli import main

if __name__ == "__main__":
    main(["sweep", *sys.argv[1:]])
