"""Remote physical-activity studies: measure days, test trends, and read a study's tables.

Each function takes a path or a DataFrame, and returns the rows of the command of the same name.

>>> import pacewire
>>> days = pacewire.example_days()  # simulated
>>> declines = pacewire.alarms(days)
"""

import lazy_loader

from pacewire.aliases import MOVED
from pacewire_agent import __version__
from pacewire_agent.aliases import OldPaths

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ += ["__version__"]

OldPaths(__name__, MOVED).install()
