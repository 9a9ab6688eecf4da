"""`python -m pacewire_agent`."""

from pacewire_agent.cli import main

main(prog_name="pacewire-agent")
