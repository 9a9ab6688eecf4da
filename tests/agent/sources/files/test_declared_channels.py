import pytest

from pacewire_agent.protocol.channels import MINUTE_CHANNELS, Channel
from tests.minute_files import moments, read_one, values, write

READ_FROM_COLUMNS = [channel for channel, declared in MINUTE_CHANNELS.items() if declared.headings]


@pytest.mark.parametrize("channel", READ_FROM_COLUMNS)
def test_a_column_that_is_recognised_is_never_dropped(channel, tmp_path):
    declared = MINUTE_CHANNELS[channel]
    highest, beside = declared.possible[1], "bpm" if channel is Channel.STEPS else "steps"
    for heading in declared.headings:
        rows = [[moment, 60, highest] for moment in moments(30)]
        recording = read_one(write(tmp_path / "P1.csv", [["time", beside, heading], *rows]))
        assert values(recording, channel) == [highest] * 30, heading
