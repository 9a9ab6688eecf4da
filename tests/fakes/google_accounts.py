"""The Google stand-in with several accounts, and a participant's browser to go with it."""

import re
from urllib.parse import parse_qsl, urlencode, urlsplit

from pacewire.access.invitations import invite
from pacewire.participants.remote import change_settings
from tests.fakes.google_health import FakeGoogle
from tests.fakes.oauth_service import Response
from tests.pages import Visitor
from tests.studies import ACTOR


class FakeAccounts(FakeGoogle):
    """Every account wears the same recording. `signed_in` is the one that the next consent is given by."""

    def __init__(self, recording, **options):
        super().__init__(recording, **options)
        self.signed_in, self.declines = "first", False
        self.unmoved, self.stalled = set(), set()  # accounts with no Health profile, and with no answers
        self.owners = {}  # of codes and tokens

    def serve(self, study):
        client = {"web_client_id": self.client.client_id, "web_client_secret": self.client.client_secret}
        change_settings(study, {"google": client | {"base_url": self.url}}, actor=ACTOR)

    def revoke(self):
        """As at Google, all of the account's grants end."""
        theirs = {secret for secret, owner in self.owners.items() if owner == self.account}
        self._refresh_tokens -= theirs
        self._access_tokens -= theirs

    def has_grant(self, account):
        return any(self.owners[token] == account for token in self._refresh_tokens)

    def answer(self, request):
        form = request.form if "json" not in request.headers.get("Content-Type", "") else {}
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        shown = bearer or form.get("code") or form.get("refresh_token") or form.get("token")
        self.account = self.owners.get(shown, self.signed_in)
        if bearer and self.account in self.stalled:
            return Response(delivery="stall")
        if bearer and self.account in self.unmoved:
            return self.error(400, "ACCOUNT_NOT_LINKED")
        return super().answer(request)

    def _authorise(self, query):
        if self.declines:
            return f"{query['redirect_uri']}?{urlencode({'state': query['state'], 'error': 'access_denied'})}"
        return super()._authorise(query)

    def _new_secret(self, size, valid=None):
        self.owners[secret := super()._new_secret(size, valid)] = self.account
        return secret


def new_link(study, participant, other_account=None):
    return invite(study, [participant], other_account, actor=ACTOR)[0].url


def press_button(phone, google, link, account="first"):
    """The address that Google sends the browser back to."""
    (action,) = re.findall(r'<form method="post" action="([^"]+)"', phone.get(link).text)
    consent = phone.post(action, follow_redirects=False).headers["location"]
    assert dict(parse_qsl(urlsplit(consent).query))["code_challenge_method"] == "S256"
    with google.lock:
        google.account = google.signed_in = account
        return google.approve(consent)


def follow_link(app, google, link, account="first"):
    """The last page."""
    phone = Visitor(app, base_url=app.state.study.settings.public_url)
    return phone.get(press_button(phone, google, link, account))
