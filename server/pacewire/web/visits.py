"""One request by one user. Taking a `Reader`, `Coordinator` or `Administrator` is what guards a route."""

import datetime as dt
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import quote, unquote, urlencode

from fastapi import Depends, HTTPException, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile
from starlette.types import Message

from pacewire.access.keys import same, signature
from pacewire.access.sessions import User, session_user
from pacewire.store.labels import Labels, read_labels
from pacewire.study import Study
from pacewire.study.users import Role
from pacewire.web.sent_forms import Sending, SentForms, make_token, token_user
from pacewire.web.staging import Staging
from pacewire.web.templating import templates
from pacewire_agent.errors import InputError, PacewireError

if TYPE_CHECKING:
    from pacewire_agent.tables import ReadOptions, Table

FILTERS = ("arm", "site", "field")
MAX_UPLOAD_BYTES = 50_000_000
MAX_ARCHIVE_BYTES = 4_000_000_000
_MAX_UNSENT_BYTES = 200_000
_MAX_OPEN_FORM_BYTES = 16_000
_MAX_PAGE = 1_000_000


class NotSignedIn(Exception):
    pass


class KeptForLater(Exception):
    """A form came after its sign-in had ended. It waits at this address."""


@dataclass
class Visit:
    request: Request
    study: Study  # as far as the user may see it
    user: User | None = None
    key: str = ""  # of the session, or of the sign-in form
    form: FormData = field(default_factory=FormData)
    error: PacewireError | None = None  # why the form was refused
    form_page: Callable[[], Response] | None = None
    sending: Sending = field(default_factory=Sending)

    @property
    def actor(self) -> str:
        assert self.user is not None
        return self.user.name

    @property
    def csrf(self) -> str:
        return signature(self.study, "form", self.key)

    @cached_property
    def once(self) -> str:
        return make_token(self.study, self.actor)

    @property
    def staging(self) -> Staging:
        staging: Staging = self.request.app.state.staging
        return staging

    @property
    def address(self) -> str:
        return self.request.client.host[:64] if self.request.client else ""

    def text(self, name: str, *, strip: bool = True) -> str:
        value = self.form.get(name)
        return "" if not isinstance(value, str) else value.strip() if strip else value

    def date(self, name: str) -> dt.date | None:
        try:
            return dt.date.fromisoformat(text) if (text := self.text(name) or self.asked(name)) else None
        except ValueError:
            raise InputError(f"{text[:40]!r} is not a date.", "Write it as 2026-03-31.") from None

    def whole(self, name: str) -> int | None:
        try:
            return int(text) if (text := self.text(name)) else None
        except ValueError:
            raise InputError(f"{text[:40]!r} is not a whole number.", "Correct it.") from None

    def table(self, expect: tuple[str, ...] = ()) -> "Table":
        """The uploaded file, read as the form's `date_order`, `decimal` and `sheet` say."""
        from pacewire_agent.tables import parse_table

        if not isinstance(upload := self.form.get("file"), UploadFile) or not upload.filename:
            raise InputError("No file was chosen.", "Choose a CSV or Excel file.")
        return parse_table(upload.file.read(), upload.filename[:100], self.read_options(), expect=expect)

    def read_options(self, *others: str) -> "ReadOptions":
        from pacewire_agent.tables import ReadOptions, convert_settings

        given = {
            name: self.text(name) for name in ("date_order", "decimal", "sheet", *others) if self.text(name)
        }
        return convert_settings(given, ReadOptions, "The form")

    def asked(self, name: str) -> str:
        """A parameter of the address. PostgreSQL cannot even compare a NUL."""
        return "".join(filter(str.isprintable, self.request.query_params.get(name, "")[:200])).strip()

    @cached_property
    def chosen(self) -> Study:
        """The study, narrowed to the arm, site and field that the address or the form asks for."""
        return filtered(self.study, *(self.text(name) or self.asked(name) for name in FILTERS))

    @cached_property
    def labels(self) -> Labels:
        with self.study.store.reading() as db:
            return read_labels(db)

    @property
    def filter_query(self) -> str:
        """The chosen filter, for a link to another page."""
        query = urlencode({name: self.asked(name) for name in FILTERS if self.asked(name)})
        return f"?{query}" if query else ""

    @property
    def page_number(self) -> int:
        return min(max(int(text), 1), _MAX_PAGE) if (text := self.asked("page")).isdecimal() else 1

    def with_query(self, **changes: Any) -> str:
        """This page's address with other parameters. None removes one."""
        query = {**self.request.query_params, **changes}
        return "?" + urlencode({name: value for name, value in query.items() if value not in (None, "")})

    def if_refused(self, page: Callable[..., Response], *arguments: Any) -> None:
        """Name the page that shows the form again, as it was filled in and with what was wrong."""
        self.form_page = partial(page, self, *arguments)

    def page(self, template: str, status: int = 200, **values: Any) -> Response:
        signed, _, notice = unquote(self.cookie("notice")).partition(":")
        genuine = same(signed, signature(self.study, "notice", notice))
        shared = {"visit": self, "user": self.user, "settings": self.study.settings}
        html = templates().get_template(template).render(**shared, notice=genuine and notice, **values)
        response = HTMLResponse(html, status)
        if signed:
            self.set_cookie(response, "notice", "", 0)
        if status == 200 and not self.error:
            self.sending.answer = response
        return response

    def done(self, notice: str, to: str) -> Response:
        """Go to another page, which shows the notice once."""
        response, notice = RedirectResponse(to, 303), notice[:600]
        self.set_cookie(response, "notice", quote(f"{signature(self.study, 'notice', notice)}:{notice}"), 60)
        self.sending.answer = response
        return response

    def cookie(self, purpose: str) -> str:
        return self.request.cookies.get(self._cookie_name(purpose), "")

    def set_cookie(self, response: Response, purpose: str, value: str, seconds: int | None = None) -> None:
        secure = self.request.url.scheme == "https"
        response.set_cookie(self._cookie_name(purpose), value, seconds, secure=secure, httponly=True)

    def _cookie_name(self, purpose: str) -> str:
        """Browsers share cookies between a host's ports, and so between the studies on it."""
        return f"pacewire-{signature(self.study, 'cookies')[:8]}-{purpose}"


def filtered(study: Study, arm: str, site: str, field: str) -> Study:
    """`field` is NAME=VALUE. An empty one leaves nobody out."""
    if not (arm + site + field).isprintable():
        raise InputError("That is no arm, site or field.", "Choose one from the list.")
    name, _, value = field.partition("=")
    return study.only(arm=arm, site=site, fields={name: value} if field else None)


def visit_of(request: Request) -> Visit:
    """The request's one `Visit`, with its user if someone is signed in."""
    if not hasattr(request.state, "visit"):
        visit = request.state.visit = Visit(request, request.app.state.study)
        if key := visit.cookie("session"):
            visit.key, visit.user = key, session_user(visit.study, key)
        if visit.user:
            visit.study = visit.study.seen_by(visit.user.sight)
    found: Visit = request.state.visit
    return found


def _guard(*roles: Role, most_bytes: int = MAX_UPLOAD_BYTES) -> Callable[[Request], AsyncIterator[Visit]]:
    """With no roles, the route is open. A body is read only once its sender is known to be allowed."""

    async def admit(request: Request) -> AsyncIterator[Visit]:
        visit = await run_in_threadpool(visit_of, request)
        if not roles:
            visit.key, visit.study = visit.cookie("form"), visit.study.whole
        elif visit.user is None:
            if _is_small_form(request):
                async with _limited(request, _MAX_UNSENT_BYTES).form() as form:
                    _keep_for_later(visit, form)
            raise NotSignedIn
        elif visit.user.role not in roles:
            raise HTTPException(403, f"This needs the role of {' or '.join(roles)}. Ask an administrator.")
        if request.method in ("GET", "HEAD"):
            yield visit
            return
        async with _limited(request, most_bytes if roles else _MAX_OPEN_FORM_BYTES).form() as form:
            if not (visit.key and same(str(form.get("csrf")), visit.csrf)):
                if roles and _is_small_form(request):  # they have signed in again, in another tab
                    _keep_for_later(visit, form)
                raise HTTPException(403, "That form was out of date, so nothing was changed. Open it again.")
            visit.form, sent = form, _sent_forms(request)
            async with sent.once(
                f"{visit.key} {request.url}", form if roles else FormData()
            ) as visit.sending:
                yield visit
            if visit.user and visit.sending.answer:
                sent.forget(visit.actor, visit.text("once"))

    return admit


def _sent_forms(request: Request) -> SentForms:
    sent: SentForms = request.app.state.sent_forms
    return sent


def _is_small_form(request: Request) -> bool:
    length = request.headers.get("content-length", "")
    plain = request.headers.get("content-type", "").startswith("application/x-www-form-urlencoded")
    return request.method == "POST" and plain and length.isdecimal() and int(length) <= _MAX_UNSENT_BYTES


def _keep_for_later(visit: Visit, form: FormData) -> None:
    """If it is one of ours, and has no password as its whole point."""
    action = visit.request.scope["raw_path"].decode("latin-1")
    if (user := token_user(visit.study, form)) and not action.startswith("/account"):
        raise KeptForLater(f"/unsent?key={_sent_forms(visit.request).keep(user, action, form)}")


def _limited(request: Request, most_bytes: int) -> Request:
    received = 0

    async def receive() -> Message:
        nonlocal received
        message = await request.receive()
        if (received := received + len(message.get("body", b""))) > most_bytes:
            raise HTTPException(413, f"The most that can be sent here is {most_bytes // 1000:,} kB.")
        return message

    return Request(request.scope, receive)


Anyone = Annotated[Visit, Depends(_guard())]
Reader = Annotated[Visit, Depends(_guard(*Role))]
Coordinator = Annotated[Visit, Depends(_guard(Role.COORDINATOR, Role.ADMINISTRATOR))]
Uploader = Annotated[
    Visit, Depends(_guard(Role.COORDINATOR, Role.ADMINISTRATOR, most_bytes=MAX_ARCHIVE_BYTES))
]
Administrator = Annotated[Visit, Depends(_guard(Role.ADMINISTRATOR))]
