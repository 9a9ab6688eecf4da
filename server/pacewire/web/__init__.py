"""The pages and the API.

`routes` read a request, call the study's own functions and pick a template. `views` gather what a
page shows. Neither holds a rule of the study.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pacewire.study import Study

__all__ = ["sign_in_link"]


def sign_in_link(study: "Study", web_url: str) -> str:
    """An address that signs the administrator in, for the next hour."""
    from pacewire.access.sessions import make_link_key

    return f"{web_url.rstrip('/')}/sign-in/link?key={make_link_key(study)}"
