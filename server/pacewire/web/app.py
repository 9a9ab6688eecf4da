"""The web application: its routes, its headers, and what it shows when something is refused."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from http import HTTPStatus
from urllib.parse import urlencode

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pacewire.access.sessions import Throttled
from pacewire.store.people import UnknownParticipant
from pacewire.study import Study
from pacewire.web import health
from pacewire.web.analysis_runs import AnalysisRunner
from pacewire.web.guests import RateLimit
from pacewire.web.routes import ROUTERS
from pacewire.web.routes.api import needs_token
from pacewire.web.sent_forms import Repeated, SentForms
from pacewire.web.staging import Staging
from pacewire.web.visits import KeptForLater, NotSignedIn, Visit, visit_of
from pacewire.web.wording import on_a_page
from pacewire_agent.errors import PacewireError, StoreError

# plotly.js adds an empty <style> and fills it through the object model. This is the hash of nothing.
_EMPTY_STYLE = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
_HEADERS = {
    "Content-Security-Policy": f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY_STYLE}; "
    "img-src 'self' data:; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",  # addresses hold study IDs
    "X-Content-Type-Options": "nosniff",
}
_TITLES = {403: "That is not allowed", 404: "Nothing is here", 500: "Something went wrong"}
_DETAILS = {404: "There is no such page.", 405: "That address does not take this kind of request."}

log = logging.getLogger(__name__)


def create_app(study: Study) -> FastAPI:
    analyses, staging = AnalysisRunner(study), Staging()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        analyses.forget()
        staging.clear()

    app = FastAPI(docs_url=None, redoc_url=None, openapi_url=None, lifespan=lifespan)
    app.state.study, app.state.analyses = study, analyses
    app.state.google_addresses = None  # Google's own, unless a stand-in's are put here
    app.state.guest_limit = RateLimit()
    app.state.staging, app.state.sent_forms = staging, SentForms()
    for router in ROUTERS:
        app.include_router(router)
    app.include_router(health.router(study, needs_token))
    for kind in (
        NotSignedIn,
        KeptForLater,
        Repeated,
        HTTPException,
        RequestValidationError,
        PacewireError,
        Exception,
    ):
        app.add_exception_handler(kind, _refuse)
    app.add_middleware(_SafeHeaders)
    return app


class _SafeHeaders:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                if scope["scheme"] == "https":
                    headers.setdefault("Strict-Transport-Security", "max-age=15552000")
            await send(message)

        await self.app(scope, receive, with_headers)


def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, Repeated):
        return error.answer
    if isinstance(error, KeptForLater):
        return RedirectResponse(str(error), 303)
    if isinstance(error, NotSignedIn):
        wanted = request.scope["raw_path"].decode("latin-1") + (
            f"?{request.url.query}" * bool(request.url.query)
        )
        query = f"?{urlencode({'next': wanted})}" if request.method == "GET" and wanted != "/" else ""
        return RedirectResponse(f"/sign-in{query}", 303)
    status, detail, headers = _described(error)
    path = request.url.path
    if status == 401 or path.startswith("/api/v1"):
        return JSONResponse({"error": detail}, status, headers)
    visit = Visit(request, request.app.state.study)
    with suppress(PacewireError):  # the database may be what failed
        visit = visit_of(request)
        if isinstance(error, PacewireError) and visit.form_page:
            visit.error = PacewireError(detail) if status == 503 else error
            response = visit.form_page()
            response.status_code = 400 if status == 404 else status
            response.headers.update(headers)
            return response
    title = _TITLES.get(status, "That did not work")
    response = visit.page("error.html", status, title=title, detail=detail)
    response.headers.update(headers)
    return response


def _described(error: Exception) -> tuple[int, str, dict[str, str]]:
    """The status, the words and the headers."""
    match error:
        case HTTPException(status_code=status, detail=detail):
            plain = detail == HTTPStatus(status).phrase
            return status, _DETAILS.get(status, detail) if plain else detail, dict(error.headers or {})
        case RequestValidationError():
            return 400, " ".join(f"{fault['loc'][-1]}: {fault['msg']}." for fault in error.errors()), {}
        case Throttled():
            return 429, str(error), {"Retry-After": str(error.seconds)}
        case UnknownParticipant():
            return 404, error.problem, {}
        case StoreError():  # its own words name the database, and a stranger may be reading
            log.error("A page failed: %s", error)
            return 503, "The study's database cannot be used just now. It may be full or busy.", {}
        case PacewireError():
            return 400, on_a_page(error), {}
    return 500, "This is a fault in Pacewire. The server's log has the details.", _HEADERS
