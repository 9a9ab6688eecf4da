import datetime as dt
import os
import subprocess
import sys
from pathlib import Path

import pytest

import pacewire_agent
from pacewire_agent.presets.calibration_files import load_calibration
from pacewire_agent.protocol.settings import MeasureSettings, Settings
from pacewire_agent.sources.replay import ReplaySource
from pacewire_agent.sources.simulated import Wearer, simulate
from pacewire_agent.store import AgentStore
from pacewire_agent.store.facts import SETTINGS
from pacewire_agent.worker.process import measure_in_worker


@pytest.mark.slow
def test_every_kernel_is_compiled_and_the_worker_then_compiles_nothing(tmp_path, monkeypatch):
    def compiled():
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").rglob("*.nbc")}

    monkeypatch.setenv("NUMBA_CACHE_DIR", os.fspath(tmp_path / "cache"))
    subprocess.run([sys.executable, "-m", "pacewire_agent", "compile"], check=True)
    sources = Path(pacewire_agent.__file__).parent.rglob("*.py")
    before = compiled()
    assert len(before) == sum(path.read_text().count("\n@kernel") for path in sources) > 0

    store = AgentStore(tmp_path)
    for days, rule in [(2, "auto"), (3, "auto"), (4, "choi"), (5, "heart-rate")]:
        measures = MeasureSettings(wear_rule=rule, join_first=days > 3)
        store.db.set(SETTINGS, Settings(measures=measures, calibration=load_calibration("flex-2014")))
        source = ReplaySource(simulate(Wearer(seed=5), dt.date(2024, 3, 1), days).recording)
        for batch in source.collect(None):
            store.minutes.add(source, batch)
        measure_in_worker(store)
        assert not store.needs_measuring()
    store.close()
    assert compiled() == before
