"""What a coordinator asks about wearables from the pages: who is near, choose, forget, and check."""

import gzip
import math
from collections.abc import Sequence
from pathlib import Path

from pacewire_agent.console.output import printable
from pacewire_agent.errors import InputError, StoreError
from pacewire_agent.host import clock
from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.protocol.wearables import (
    LONGEST_WALK_MINUTES,
    MOST_EXCHANGE_BYTES,
    MOST_WEARABLES,
    Answer,
    Heard,
    Request,
    Task,
)
from pacewire_agent.sources.base import Source
from pacewire_agent.store import AgentStore
from pacewire_agent.store.facts import ERRANDS

LISTEN_SECONDS = 10.0
# Somebody is at the pages, or has just plugged a new Pi in, and should not wait hours for each step.
_ATTENTIVE_SECONDS = 3600
ATTENTIVE_PAUSE_SECONDS = 90.0
_WALK_PATIENCE_MINUTES = 1440


class Errands:
    """Answers stay in memory until the server has them, so that no list of neighbours reaches the card."""

    def __init__(self, state_dir: Path) -> None:
        self._state_dir = state_dir
        self._answers: dict[str, Answer] = {}
        self._asked_at = -math.inf

    @property
    def answers(self) -> tuple[Answer, ...]:
        return tuple(self._answers.values())

    def delivered(self, answers: Sequence[Answer]) -> None:
        self._answers = {task: answer for task, answer in self._answers.items() if answer not in answers}

    def attentive(self, *, has_source: bool) -> bool:
        just_asked = clock.uptime() - self._asked_at < _ATTENTIVE_SECONDS
        return just_asked or (not has_source and clock.uptime() < _ATTENTIVE_SECONDS)

    def run(self, store: AgentStore, sources: Sequence[Source]) -> None:
        """Outside any transaction, as the radio can take minutes."""
        for number, request in store.db.get(ERRANDS):
            try:
                answer = self._answer(number, request, store, sources)
            except StoreError:
                raise
            except Exception as error:  # one that failed at every round would keep the Pi from the server
                answer = Answer(number, failure=printable(str(error))[:500])
            if answer:
                self._answers[request.task], self._asked_at = answer, clock.uptime()
                store.db.set(ERRANDS, tuple(each for each in store.db.get(ERRANDS) if each[0] != number))

    def _answer(
        self, number: int, request: Request, store: AgentStore, sources: Sequence[Source]
    ) -> Answer | None:
        """None while it has to wait."""
        from pacewire_agent.sources.ble import choosing

        address = request.address or ""
        match request.task:
            case Task.LISTEN:
                return Answer(number, heard=_supported_nearby())
            case Task.CHOOSE:
                choosing.choose(address, self._state_dir, seconds=LISTEN_SECONDS)
            case Task.FORGET:
                device = choosing.find_chosen(address, self._state_dir, or_paired=request.unpair)
                choosing.forget(
                    device, self._state_dir, unpair=request.unpair or not choosing.pairs_once(device)
                )
            case Task.COUNT_WALK:
                return _walked(
                    number, request, store, choosing.find_chosen(address, self._state_dir).source_name
                )
            case Task.SEND_EXCHANGE:
                return Answer(number, exchange=_packed("".join(source.exchange() for source in sources)))
            case Task.BEGIN_WALK:
                pass  # it only makes the agent attentive
            case _:
                raise InputError(f"This Pi cannot do {request.task[:40]!r}.", "Update it.")
        return Answer(number)


def _supported_nearby() -> tuple[Heard, ...]:
    from pacewire_agent.sources.ble import discovery
    from pacewire_agent.sources.ble.history.kinds import driver_for

    heard = []
    for near in discovery.scan(LISTEN_SECONDS, None):
        if discovery.is_wearable(near.profiles):
            driver, name = driver_for(near.profiles), printable(near.name)[:40]
            once = driver is not None and driver.pairs_once
            heard.append(Heard(near.handle.address.upper(), name, near.signal_dbm, driver is not None, once))
    return tuple(heard[:MOST_WEARABLES])


def _walked(number: int, request: Request, store: AgentStore, source: str) -> Answer | None:
    end = max(min(request.end_minute, request.first_minute + LONGEST_WALK_MINUTES + 1), request.first_minute)
    if (steps := store.minutes.synced_by(source, Channel.STEPS, request.first_minute, end)) is not None:
        return Answer(number, steps=tuple(None if count == MISSING else count for count in steps.tolist()))
    if clock.now() / 60 - end > _WALK_PATIENCE_MINUTES:
        raise InputError("The wearable has handed over nothing since the walk.", "Bring it near the Pi.")
    return None


def _packed(text: str) -> bytes:
    if not text:
        raise InputError("No exchange has been recorded yet.", "Bring the wearable near the Pi.")
    while len(packed := gzip.compress(text.encode(), mtime=0)) > MOST_EXCHANGE_BYTES:
        text = "(the beginning is left out)\n" + text[len(text) // 4 :]
    return packed
