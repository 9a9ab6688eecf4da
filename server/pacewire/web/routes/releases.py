"""The Pis' software: a bundle for a new card, a Wi-Fi file, and updates."""

from collections import Counter

from fastapi import APIRouter, Response
from fastapi.responses import StreamingResponse

from pacewire.participants.enrolment import file_name
from pacewire.releases import bundles, offers, shelf
from pacewire.web.routes.enrolment import attachment
from pacewire.web.views.paging import Paging
from pacewire.web.views.person import read_person
from pacewire.web.visits import Administrator, Coordinator, Visit
from pacewire_agent.card import wifi
from pacewire_agent.errors import InputError

# Those that need someone come first.
_UPDATE_WORDS = {
    "undone": "Went back",
    "failed": "Could not be built",
    "refused": "Refused",
    "by-hand": "Needs a visit",
    "building": "Installing",
    "fetching": "Downloading",
    "waiting": "Waiting for its next contact",
    "done": "Up to date",
}
_WIFI_ROWS = (1, 2, 3)
_PAGE_ROWS = 100

router = APIRouter()


@router.get("/participants/{participant}/bundle")
def bundle_page(visit: Coordinator, participant: str) -> Response:
    person, obstacle = read_person(visit.study, participant), None
    try:
        bundles.release_for_new_cards(visit.study)
    except InputError as error:
        obstacle = error
    with visit.study.store.reading() as db:
        key = shelf.release_key(db)
    return visit.page("bundle.html", person=person, obstacle=obstacle, key=key, rows=_WIFI_ROWS)


@router.post("/participants/{participant}/bundle")
def download_bundle(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(bundle_page, participant)
    content = bundles.bundle(visit.study, participant, _wifi(visit), actor=visit.actor)
    name = file_name(participant).removesuffix(".toml") + "-bundle.zip"
    return StreamingResponse(content, headers=attachment(name), media_type="application/zip")


@router.post("/participants/{participant}/wifi-file")
def download_wifi_file(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(bundle_page, participant)
    if (given := _wifi(visit)) is None:
        raise InputError("No Wi-Fi network is named.", "Fill in at least one.")
    return Response(given.text(), headers=attachment(wifi.FILE_NAME), media_type="text/plain")


def _wifi(visit: Visit) -> wifi.Wifi | None:
    typed = (
        [visit.text(f"{part}-{row}", strip=False) for part in ("network", "password")] for row in _WIFI_ROWS
    )
    networks = tuple(wifi.Network(name, password) for name, password in typed if name or password)
    proxy = visit.text("proxy") or None
    return wifi.Wifi(visit.text("country").upper(), networks, proxy) if networks or proxy else None


@router.get("/releases")
def releases_page(visit: Administrator) -> Response:
    order = {state: place for place, state in enumerate(_UPDATE_WORDS)}
    pis = sorted(offers.pi_versions(visit.study), key=lambda pi: order.get(pi["update"], len(order)))
    with visit.study.store.reading() as db:
        key = shelf.release_key(db)
    return visit.page(
        "releases.html",
        held=shelf.held_releases(visit.study),
        key=key,
        running=Counter(pi["version"] for pi in pis),
        pis=pis,
        paging=Paging(len(pis), _PAGE_ROWS, visit.page_number),
        words=_UPDATE_WORDS,
    )


@router.post("/releases")
def offer(visit: Administrator) -> Response:
    visit.if_refused(releases_page)
    if (whom := visit.text("whom")) == "nobody":
        offers.offer_release(visit.study, None, None, actor=visit.actor)
        return visit.done("Every offer is taken back. Pis that have updated stay as they are.", "/releases")
    people = [name.strip() for name in visit.text("people").replace(",", "\n").splitlines() if name.strip()]
    if whom != "all" and not people:
        raise InputError("No study ID was given.", "Name the people whose Pis go first.")
    offers.offer_release(
        visit.study, visit.text("version"), None if whom == "all" else people, actor=visit.actor
    )
    return visit.done("Offered. Each Pi hears of it at its next contact.", "/releases")
