"""A link that cuts and delays, and a broker that loses, repeats and reorders."""

from contextlib import closing, suppress

import pytest

from pacewire_agent.errors import LinkError
from pacewire_agent.protocol.control import Status
from pacewire_agent.store.folder import read_enrolment
from pacewire_agent.uplink import Uplink, exchange
from tests.fakes.relays import CuttingRelay, ShufflingRelay
from tests.servers import served
from tests.studies import exported
from tests.system.faults.homes import DAY, SEED, Home, seeds, server_processes, times, until

RELAYS = {
    "cutting": lambda study, seed, delay: CuttingRelay(
        study, seed, cut_share=0.06, longest_delay_seconds=delay
    ),
    "shuffling": lambda study, seed, _: ShufflingRelay(study, seed, share=0.3),
}
FAULTS = {"cutting": 3, "shuffling": 6}  # kinds of them, counting each way


def sync_at_last(agent):
    for _ in range(300):
        with suppress(LinkError):
            agent.sync()
            if not agent.status().backlog:
                return
    pytest.fail("the link never let a round through")


@pytest.mark.parametrize("seed", seeds(1, 5))
@pytest.mark.parametrize("kind", RELAYS)
def test_many_rounds_over_a_bad_link(study, tmp_path, monkeypatch, kind, seed):
    monkeypatch.setattr(exchange, "_WAITS_SECONDS", (0.15, 0.3, 3.0))
    home = Home(study, tmp_path, days=8, seed=seed)
    with served(study), RELAYS[kind](study, seed, 0.4) as relay:
        home.through(relay)
        with home.agent() as agent:
            for _ in range(12):
                home.live(int(home.chance.integers(1, 900)), corrected=home.chance.random() < 0.3)
                with suppress(LinkError):
                    agent.sync()
            home.live()
            sync_at_last(agent)
    assert home.on_server() == home.undisturbed()
    assert relay.done.total() >= 3 and exported(study, "outranked-days") == []
    print(dict(relay.done))


def test_a_connection_that_may_still_bring_a_second_answer_is_not_used_again(study, tmp_path, monkeypatch):
    broker = read_enrolment(Home(study, tmp_path, days=1).config).broker
    monkeypatch.setattr(exchange, "_WAITS_SECONDS", (0, 60))
    with served(study), closing(Uplink(broker)) as uplink:
        uplink.connect()
        exchange.Exchange(uplink, 1).report(Status(agent_version="1"))
        with pytest.raises(LinkError, match="closed"):
            uplink.receive()


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("kind", RELAYS)
def test_real_processes_over_a_bad_link_with_seconds_of_delay(study, tmp_path, kind):
    home = Home(study, tmp_path, days=6)
    with server_processes(study), RELAYS[kind](study, SEED, 5) as relay:
        home.through(relay)
        home.live(3 * DAY, corrected=True)
        with home.running() as agent:
            until(lambda: len(relay.done) == FAULTS[kind] and relay.done.total() >= times(6, 30))
            home.live()
            home.check_that_everything_arrives()
    assert "Traceback" not in agent.log
    print(dict(relay.done))
