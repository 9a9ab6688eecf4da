import sys
from pathlib import Path

from pacewire_agent.worker.measuring import main

if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
