"""Reading sleep sessions, which Google creates during the night and revises for hours after it."""

from collections.abc import Iterator

from pacewire_agent.minutes import Channel
from pacewire_agent.sources.base import Batch
from pacewire_agent.sources.google_health.api import SLEEP_LOGS, Api
from pacewire_agent.sources.google_health.progress import DAY, TRAILING_MINUTES, Progress
from pacewire_agent.sources.google_health.replies import Readings
from pacewire_agent.sources.sleep_logs import laid_out

# A session this fresh is read again at each collection, and an older one once a day for a week.
_REVISED_MINUTES = 2 * DAY
_PIECE_MINUTES = 20 * DAY


def may_have_changed(progress: Progress, now_minute: int) -> bool:
    """Even though the tracker has not synced since."""
    read = progress.sleep_read
    unread = not read[1] or progress.first < read[0] or read[1] < progress.delivered
    return unread or any(end > now_minute - _REVISED_MINUTES for _, end in progress.sleeps)


def read_sleep(api: Api, progress: Progress, thorough: bool) -> Iterator[Batch]:
    """Each batch replaces its span, so a session that was shortened or deleted is taken back."""
    since, through = progress.sleep_read
    low = max(through - (TRAILING_MINUTES if thorough else _REVISED_MINUTES), progress.first)
    if not through or progress.first < since:
        low = since = progress.first
    while low < progress.delivered and progress.tracker_seen:
        high = min(low + _PIECE_MINUTES, progress.delivered)
        # Sessions are found by their end, and the latest may run past the last minute read.
        logs = Readings(*api.sleeps(low, high + DAY * (high == progress.delivered))).sleep_logs
        if not api.gives(SLEEP_LOGS):
            return
        spans = [(log.first_minute, log.end_minute) for log in logs]
        replaced = [span for span in progress.sleeps if span[1] >= low]
        first = max(min([low, *(start for start, _ in spans + replaced)]), progress.barrier)
        kept = (span for span in progress.sleeps if high - TRAILING_MINUTES <= span[1] < low)
        progress.sleeps, progress.sleep_read = sorted({*kept, *spans}), (since, high)
        progress.earliest = min(progress.earliest or first, first)
        if spans or replaced:
            yield Batch(channels={Channel.SLEEP: laid_out(logs, first, high)}, cursor=progress.encode())
        low = high
