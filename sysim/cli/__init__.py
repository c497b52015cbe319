"""The command line."""

from sysim.cli._app import main

__all__ = ["main"]
