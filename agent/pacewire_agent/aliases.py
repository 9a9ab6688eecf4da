"""Module paths of earlier releases, which go on importing the very module that has moved."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "behind": "agent.behind",
    "calibration_files": "presets.calibration_files",
    "causes": "agent.causes",
    "clock": "host.clock",
    "collector": "agent.collector",
    "coverage": "protocol.precedence",
    "day_rows": "protocol.day_rows",
    "doctor": "agent.doctor",
    "exchange": "uplink.exchange",
    "heap": "host.heap",
    "instructions": "uplink.instructions",
    "jit": "measures.jit",
    "merging": "store.merging",
    "output": "console.output",
    "overview": "agent.overview",
    "private_files": "host.private_files",
    "raw_minutes": "store.raw_minutes",
    "schedule": "agent.schedule",
    "state": "store.folder",
    "timeline": "store.timeline",
    "warm_up": "worker.warm_up",
    "watchdog": "host.watchdog",
    "worker_process": "worker.process",
}


class OldPaths:
    """An import finder and loader for one package's table of old and new paths."""

    def __init__(self, package: str, moved: dict[str, str]) -> None:
        self._homes = {f"{package}.{old}": f"{package}.{new}" for old, new in moved.items()}

    def install(self) -> None:
        # Ahead of the usual finder, which would load a moved package's modules a second time.
        sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self._homes else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._homes[module.__name__])
