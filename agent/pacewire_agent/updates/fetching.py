"""Downloading an offered release, piece by piece and over as many contacts as it takes."""

import os
import shutil
from collections.abc import Callable
from pathlib import Path

import msgspec

from pacewire_agent.host import clock
from pacewire_agent.host.private_files import write_private
from pacewire_agent.protocol.updates import (
    PieceRequest,
    ReleaseOffer,
    ReleaseRefused,
    UpdateReport,
    UpdateState,
)
from pacewire_agent.updates import FOLDER
from pacewire_agent.updates.installation import Installation, file_digest, read_note

# After this long a contact ends, so that measuring goes on. The next one resumes.
CONTACT_SECONDS = 900

Fetch = Callable[[PieceRequest], bytes]


class _Paused(Exception):
    """The download goes on at the next contact."""


class Downloads:
    def __init__(self, state_dir: Path, installation: Installation) -> None:
        self.folder = state_dir / FOLDER / "downloads"
        # Writing this is what starts the root service.
        self.ready = state_dir / FOLDER / "ready.json"
        self._report = self.folder / "report.json"
        self._installation = installation

    def report(self) -> UpdateReport | None:
        return read_note(self._report, UpdateReport)

    def has_news(self, told: UpdateReport | None) -> bool:
        """Progress is no news: reporting it at once would go on with the download."""
        report = self.report()
        return report is not None and report != told and report.state != UpdateState.FETCHING

    def follow(self, offer: ReleaseOffer | None, fetch: Fetch) -> None:
        if offer is None:
            self.ready.unlink(missing_ok=True)
            shutil.rmtree(self.folder, ignore_errors=True)
            return
        last = self.report()
        if last and (last.number, last.state) == (offer.number, UpdateState.REFUSED):
            return
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        report = self._installation.outcome(offer) or self._download(offer, fetch)
        if report != last:
            write_private(self._report, msgspec.json.encode(report))
        if report.state == UpdateState.BUILDING:
            write_private(self.ready, msgspec.json.encode(offer))

    def _download(self, offer: ReleaseOffer, fetch: Fetch) -> UpdateReport:
        deadline, sizes = clock.uptime() + CONTACT_SECONDS, {offer.sha256: offer.size}
        try:
            self._installation.pinned_key()
            self._complete(offer.sha256, offer.size, fetch, deadline)
            wheels = self._installation.accept(offer, (self.folder / offer.sha256).read_bytes())
            sizes |= {wheel.sha256: wheel.size for wheel in wheels if not self._installation.held(wheel)}
            for path in self.folder.iterdir():
                if path != self._report and path.stem not in sizes:
                    path.unlink()  # of an earlier offer
            for sha256, size in sizes.items():
                self._complete(sha256, size, fetch, deadline)
        except ReleaseRefused as refusal:
            return UpdateReport(offer.number, UpdateState.REFUSED, refusal.problem)
        except _Paused as pause:
            held = sum(path.stat().st_size for path in self.folder.iterdir() if path.stem in sizes)
            detail = f"{held // 1000:,} of {sum(sizes.values()) // 1000:,} kB. {pause}"
            return UpdateReport(offer.number, UpdateState.FETCHING, detail.strip())
        return UpdateReport(offer.number, UpdateState.BUILDING)

    def _complete(self, sha256: str, size: int, fetch: Fetch, deadline: float) -> None:
        """A file has its digest for a name only once it is whole and checked."""
        whole, part = self.folder / sha256, self.folder / f"{sha256}.part"
        while not whole.exists():
            with part.open("ab") as file:
                resumed = file.tell() > 0
                while (offset := file.tell()) < size:
                    if not (content := fetch(PieceRequest(sha256, offset))):
                        raise _Paused("The server lacks a file of this release.")
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                    if file.tell() < size and clock.uptime() > deadline:
                        raise _Paused
            if file_digest(part) == sha256:
                part.rename(whole)
                return
            part.unlink()
            # A power cut can spoil the part that was resumed, so that gets a second try.
            second_try = self.folder / f"{sha256}.again"
            if not resumed or second_try.exists():
                second_try.unlink(missing_ok=True)
                raise ReleaseRefused("A file of the release was altered.")
            second_try.touch()
