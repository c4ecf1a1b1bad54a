"""Run the command line, as `python -m xmlrel`."""

from xmlrel.cli import main

main()
