"""`python -m clearing` is the `clearing` command."""

from clearing.cli import main

if __name__ == "__main__":
    main()
