"""Bytes that a day's download from Google Health puts on the link, beside fetching raw samples.

The source talks TLS to the stand-in through a relay that counts every byte, so headers, handshakes and
token refreshes are measured. Since Google itself is not called, three things are assumed: a certificate
chain of 4.5 kB, that a TLS session can be resumed after six hours, and the packet headers below.

Data: Fitbit minutes of one wearer from Furberg, Brinton, Keating and Ortiz, doi:10.5281/zenodo.53894.
"""

import contextlib
import datetime as dt
import itertools
import os
import select
import socket
import socketserver
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import msgspec
import numpy as np
import pandas as pd
import requests

from benchmarks.harness import Row, shared
from pacewire_agent.calendars import Calendar
from pacewire_agent.minutes import MISSING, Channel, Recording, Series
from pacewire_agent.sources import google_health
from pacewire_agent.sources.cloud.transport import Transport
from pacewire_agent.sources.google_health.service import GOOGLE
from tests.fakes.cloud_tls import certificate
from tests.fakes.cloud_wearer import DAY, HOUR, Pi
from tests.fakes.google_health import FakeGoogle, stamp

TARGET_BYTES = 150_000
WEARER = 4388161847  # wears the tracker day and night, which costs the most
FIRST_DATE = dt.date(2016, 4, 20)
HISTORY_DAYS, MEASURED_DAYS = 8, 3
# IP and TCP headers for each packet and for the acknowledgement of every second one; DNS, SYN and FIN.
PACKET_BYTES, PACKET_OVERHEAD_BYTES, CONNECTION_OVERHEAD_BYTES = 1400, 78, 700


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, target_port):
        super().__init__(("127.0.0.1", 0), Relayed)
        self.target_port, self.link_bytes = target_port, 0
        self.url = f"https://127.0.0.1:{self.server_address[1]}"


class Relayed(socketserver.BaseRequestHandler):
    def handle(self):
        self.server.link_bytes += CONNECTION_OVERHEAD_BYTES
        with socket.create_connection(("127.0.0.1", self.server.target_port)) as far:
            other = {self.request: far, far: self.request}
            for end in other:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with contextlib.suppress(OSError):
                while part := (ready := select.select(list(other), [], [])[0][0]).recv(1 << 20):
                    self.server.link_bytes += len(part) + PACKET_OVERHEAD_BYTES * -(
                        -len(part) // PACKET_BYTES
                    )
                    other[ready].sendall(part)


def wearers_rows(kind: str) -> tuple[np.ndarray, np.ndarray]:
    """(seconds since 1970, values)"""
    table = pd.read_csv(next(shared("data/fitabase-2016").glob(f"{kind}*")))
    table = table[table["Id"] == WEARER]
    times = pd.to_datetime(table.iloc[:, 1], format="%m/%d/%Y %I:%M:%S %p")
    return times.to_numpy("datetime64[s]").astype(np.int64), table.iloc[:, 2].to_numpy()


def real_recording() -> Recording:
    files = {Channel.STEPS: "Steps", Channel.METS: "METs", Channel.INTENSITY: "Intensities"}
    channels = {}
    for channel, name in files.items():
        seconds, values = wearers_rows(f"minute{name}Narrow")
        channels[channel] = Series(int(seconds[0] // 60), values.astype(np.int32))
    resting = {FIRST_DATE + dt.timedelta(n): 60 + n % 4 for n in range(HISTORY_DAYS + MEASURED_DAYS + 2)}
    end = channels[Channel.STEPS].end_minute
    return Recording(participant="", channels=channels, synced_through=end, resting_hr=resting, age=40)


def denser(samples: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Simulated: a sample every 1 to 3 seconds with no gaps, as new trackers give."""
    rng = np.random.default_rng(0)
    seconds = samples[0][0] + np.cumsum(rng.integers(1, 4, (samples[0][-1] - samples[0][0]) // 2))
    return seconds, np.rint(np.interp(seconds, *samples) + rng.normal(0, 1, len(seconds))).astype(int)


@contextlib.contextmanager
def relayed_google(folder: Path, recording: Recording, samples) -> Iterator[tuple[FakeGoogle, list[Relay]]]:
    """Two relays, as Google's tokens and data come from two hosts and take a handshake each."""
    with contextlib.ExitStack() as stack:
        google = stack.enter_context(FakeGoogle(recording, samples=samples, tls=certificate(folder)))
        stack.enter_context(mock.patch.dict(os.environ, REQUESTS_CA_BUNDLE=str(folder / "chain.pem")))
        relays = [stack.enter_context(Relay(google.port)) for _ in range(2)]
        for relay in relays:
            threading.Thread(target=relay.serve_forever, daemon=True).start()
            stack.callback(relay.shutdown)
        google.addresses = msgspec.structs.replace(
            google.addresses, api=relays[0].url, token=f"{relays[1].url}/token"
        )
        google.link(folder)
        yield google, relays


def fetch_raw(google: FakeGoogle, folder: Path, end: int) -> None:
    """The plain way to collect six hours: each raw point once, whole, with gzip, and no look back.

    Calories have only a rollup.
    """
    token, span = GOOGLE.load(folder), (stamp((end - 6 * HOUR) * 60), stamp(end * 60))
    with Transport("the stand-in").serve(requests.Session()) as session:
        form = {"grant_type": "refresh_token", "refresh_token": token.refresh_token}
        grant = session.post(token.addresses.token, form | msgspec.to_builtins(google.client)).json()
        session.headers["Authorization"] = f"Bearer {grant['access_token']}"
        base = f"{token.addresses.api}/v4/users/me/dataTypes"
        for kind in ("steps", "activity-level", "heart-rate"):
            when = "sample_time.physical_time" if kind == "heart-rate" else "interval.start_time"
            member = f"{kind.replace('-', '_')}.{when}"
            query = {"filter": f'{member} >= "{span[0]}" AND {member} < "{span[1]}"', "pageSize": 10000}
            while page := session.get(f"{base}/{kind}/dataPoints", params=query).json().get("nextPageToken"):
                query["pageToken"] = page
        body = {"range": dict(zip(("startTime", "endTime"), span, strict=True)), "windowSize": "60s"}
        session.post(f"{base}/total-calories/dataPoints:rollUp", json=body).raise_for_status()


def bytes_per_day(recording: Recording, samples) -> dict[str, float]:
    with (
        tempfile.TemporaryDirectory() as name,
        relayed_google(Path(name), recording, samples) as (google, relays),
    ):
        pi = Pi(Path(name), google_health, start_date=FIRST_DATE)

        seconds_passed = itertools.count(0, 6 * 3600)

        def on_link(work) -> int:
            before = sum(relay.link_bytes for relay in relays)
            work()
            return sum(relay.link_bytes for relay in relays) - before

        def collect(sync: int, restart: bool = False) -> None:
            google.sync(sync)
            # Six hours pass, so the access token has run out.
            passed, monotonic = next(seconds_passed), time.monotonic
            with mock.patch("time.monotonic", lambda: monotonic() + passed):
                pi.collect(restart)

        start = Calendar().day_start(FIRST_DATE) + HISTORY_DAYS * DAY + 2 * HOUR + 37
        syncs = [start + n * 6 * HOUR for n in range(1, 4 * MEASURED_DAYS + 1)]
        later = [syncs[-1] + n * 6 * HOUR for n in range(1, 5)]
        figures = {"backfill": on_link(lambda: collect(start)) / HISTORY_DAYS}
        counted = pi.source.health().link_bytes
        figures["ordinary"] = on_link(lambda: list(map(collect, syncs))) / MEASURED_DAYS
        figures["counted"] = (pi.source.health().link_bytes - counted) / MEASURED_DAYS
        figures["idle"] = on_link(lambda: list(map(collect, syncs[-1:] * 4)))
        figures["restarted"] = on_link(lambda: [collect(sync, restart=True) for sync in later])
        figures["raw"] = (
            on_link(lambda: [fetch_raw(google, Path(name), sync) for sync in syncs]) / MEASURED_DAYS
        )
        # A cheap download that lost data would prove nothing.
        assert all(
            (day.channels[Channel.HEART_RATE] != MISSING).sum() > 1000 for day in pi.days()[HISTORY_DAYS:-1]
        )
        pi.store.close()
    return figures


def measure() -> list[Row]:
    recording, samples = real_recording(), wearers_rows("heartrate_seconds")
    real, dense = bytes_per_day(recording, samples), bytes_per_day(recording, denser(samples))

    def kb(size: float) -> str:
        return f"{size / 1000:.0f} kB"

    def against_raw(what: str, figures: dict[str, float], case: str = "ordinary") -> Row:
        used, raw = figures[case], figures["raw"]
        return Row(
            what,
            kb(used),
            f"{kb(raw)} raw samples",
            f"{used / raw:.2f}x",
            kb(TARGET_BYTES),
            used <= TARGET_BYTES,
        )

    return [
        against_raw("Google Health, a day at four collections (2016 tracker)", real),
        against_raw("The same with a simulated heart-rate sample every 2 s", dense),
        Row(
            "The agent's own count of the first",
            kb(real["counted"]),
            f"{kb(real['ordinary'])} at the relay",
            f"{real['counted'] / real['ordinary']:.2f}x",
        ),
        against_raw("The first with no TLS session resumed, as with `run --once`", real, "restarted"),
        Row("A day on which the tracker does not sync", kb(real["idle"])),
        Row("Backfill, for each day of history", kb(real["backfill"])),
    ]
