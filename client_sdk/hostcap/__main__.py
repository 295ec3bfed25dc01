"""`python -m hostcap`."""

from hostcap.cli import main

main(prog_name="hostcap")
