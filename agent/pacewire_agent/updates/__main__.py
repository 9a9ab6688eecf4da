"""`python -m pacewire_agent.updates STEP STATE_FOLDER`, for pacewire-update.service alone."""

import sys
from pathlib import Path

from pacewire_agent.console import start_logging
from pacewire_agent.updates.installation import Installation
from pacewire_agent.updates.switching import Updater
from pacewire_agent.updates.trial import Trial

if __name__ == "__main__":
    step, state_dir = sys.argv[1], Path(sys.argv[2])
    start_logging()
    steps = {
        "switch": Updater(Installation.here(), state_dir).run,
        "begin-trial": Trial(state_dir).begin,
        "end-trial": Trial(state_dir).end_if_kept,
    }
    steps[step]()
