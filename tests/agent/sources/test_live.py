from pacewire_agent.protocol.settings import LinkSettings, Person, Settings
from pacewire_agent.sources import live
from pacewire_agent.sources.base import SourceContext


def test_new_settings_reopen_the_cloud_sources_and_only_a_new_device_reopens_bluetooth(tmp_path, monkeypatch):
    opened = []
    for family in live.FAMILIES:
        monkeypatch.setattr(family, "open_sources", lambda _, family=family: opened.append(family) or [])
    sources = live.LiveSources(retire=lambda _: None)

    def reopened_by(settings):
        opened.clear()
        sources.refresh(SourceContext(state_dir=tmp_path, settings=settings))
        return opened

    changed = Settings(person=Person(age=60), link=LinkSettings(live=True))
    assert reopened_by(Settings()) == list(live.FAMILIES)
    assert reopened_by(changed) == [live.google_health, live.fitbit_web]
    (tmp_path / "bluetooth.json").touch()
    assert reopened_by(changed) == [live.ble]
