"""The Jinja environment. Every value is escaped."""

from functools import cache
from pathlib import Path
from urllib.parse import quote

import jinja2

from pacewire import __version__
from pacewire.alerts.causes import CAUSES
from pacewire.cohort.validity import valid_day_words
from pacewire.participants.call_log import OUTCOMES
from pacewire.store.hosted import is_hosted
from pacewire.web import wording
from pacewire.web.assets import asset_url, plotly_style_ids
from pacewire_agent.protocol.channels import MINUTE_CHANNELS


def person_url(participant: str, tail: str = "") -> str:
    return f"/participants/{quote(participant, safe='')}{tail}"


@cache
def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters |= wording.FILTERS | {"url": person_url, "hosted": is_hosted}
    environment.globals |= {"asset": asset_url, "plotly_style_ids": plotly_style_ids, "version": __version__}
    environment.globals |= {"valid_day_words": valid_day_words, "OUTCOMES": OUTCOMES, "CAUSES": CAUSES}
    environment.filters["channel_title"] = lambda channel: MINUTE_CHANNELS[channel].title
    return environment
