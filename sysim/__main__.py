"""`python -m sysim`."""

from sysim.cli import main

if __name__ == "__main__":
    main()
