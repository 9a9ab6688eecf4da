"""The `fitbit` package, pointed at the linked address and kept from its own error handling."""

import datetime as dt
import logging
import os
from collections.abc import Callable
from typing import Annotated, Any

import msgspec
import requests
from msgspec import Meta, Struct

from pacewire_agent.errors import SourceUnavailable
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources.cloud.accounts import Token
from pacewire_agent.sources.cloud.oauth import read_grant
from pacewire_agent.sources.cloud.transport import Transport
from pacewire_agent.sources.cloud.values import ReplyError, decode_reply
from pacewire_agent.sources.fitbit_web.replies import SERVICE, IntradayDay, parse_intraday
from pacewire_agent.sources.fitbit_web.service import FITBIT, SwitchedOff


class Device(Struct, rename="camel"):
    type: str = ""
    device_version: str = ""
    battery: str = ""
    battery_level: int | None = None
    last_sync_time: Annotated[dt.datetime, Meta(tz=False)] | None = None  # on the wearer's clock


class Profile(Struct):
    timezone: str
    age: int | None = None


class _ProfileReply(Struct):
    user: Profile


class _Expired(Exception):
    pass


class Client:
    def __init__(self, token: Token, transport: Transport, rotated: Callable[[str], None]) -> None:
        """Refresh tokens work once, so `rotated` must save each new one before it returns."""
        try:
            import fitbit
        except ImportError:
            raise SourceUnavailable(
                "The `fitbit` package is not installed.", "Install Pacewire with its `fitbit` extra."
            ) from None
        for library in ("oauthlib", "requests_oauthlib"):
            logging.getLogger(library).setLevel(logging.INFO)  # their debug lines hold tokens
        if "http:" in (token.addresses.api[:5], token.addresses.token[:5]):
            os.environ["OAUTHLIB_INSECURE_TRANSPORT"] = "1"  # `Addresses` allows that only on loopback
        self.token = token
        self._transport = transport
        self._rotated = rotated
        self._fitbit = fitbit.Fitbit(token.client_id, token.client_secret, refresh_cb=self._keep)
        self._fitbit.API_ENDPOINT = token.addresses.api.rstrip("/")
        self._fitbit.client.refresh_token_url = token.addresses.token
        self._session = self._fitbit.client.session
        self._session.token = {"refresh_token": token.refresh_token}
        self._session.auto_refresh_url = None  # `_call` refreshes, whatever the shape of the 401
        self._session.hooks["response"].append(self._inspect)
        transport.serve(self._session)

    def profile(self) -> Profile:
        return decode_reply(self._call(self._fitbit.user_profile_get), _ProfileReply, SERVICE).user

    def devices(self) -> list[Device]:
        return decode_reply(self._call(self._fitbit.get_devices), list[Device], SERVICE)

    def intraday(self, resource: str, date: dt.date) -> IntradayDay:
        read = self._fitbit.intraday_time_series
        return parse_intraday(self._call(lambda: read(f"activities/{resource}", date, detail_level="1min")))

    def _call(self, ask: Callable[[], object]) -> bytes:
        from fitbit.exceptions import BadResponse
        from oauthlib.oauth2 import TokenExpiredError

        for refresh in (not self._session.access_token, True):
            try:
                if refresh:
                    self._fitbit.client.refresh_token()
                return msgspec.json.encode(ask())
            except (_Expired, TokenExpiredError):
                continue
            except BadResponse:
                raise ReplyError(f"The {SERVICE} sent something other than JSON.") from None
        raise SourceUnavailable(
            f"The {SERVICE} refuses a fresh token.", FITBIT.link_fix, Cause.CONSENT_NEEDED
        )

    def _keep(self, grant: dict[str, Any]) -> None:
        self.token = msgspec.structs.replace(self.token, refresh_token=grant["refresh_token"])
        self._rotated(self.token.refresh_token)

    def _inspect(self, response: requests.Response, **_: object) -> None:
        """Sees each reply before the package, which fails on some errors and drops the status of the rest."""
        status, headers = response.status_code, response.headers
        if status == 410:
            raise SwitchedOff
        if response.request.method == "POST":
            read_grant(FITBIT, response)
        elif status == 401:
            raise _Expired
        elif status == 403:
            fix = "The app needs access to intraday data, and the participant must tick every box."
            raise SourceUnavailable(f"The {SERVICE} does not allow this call.", fix, Cause.CONSENT_NEEDED)
        elif status != 200:
            raise SourceUnavailable(f"The {SERVICE} refused a call (HTTP {status}).", "Check its address.")
        reset = headers.get("Fitbit-Rate-Limit-Reset", "")
        if headers.get("Fitbit-Rate-Limit-Remaining") == "0" and reset.isdecimal():
            self._transport.hold(int(reset[:9]))
