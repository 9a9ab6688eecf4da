"""`python -m pacewire`."""

from pacewire.cli import main

main(prog_name="pacewire")
