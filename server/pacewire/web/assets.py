"""Styles and scripts, compressed once. An address names its file's version, so browsers keep it for good."""

import gzip
import hashlib
import importlib.util
import re
from functools import cache
from pathlib import Path

from fastapi import HTTPException, Request, Response

from pacewire.report.html import STYLESHEET

# What the sign-in page needs. They say nothing about the study.
OPEN_ASSETS = ("pacewire.css", "icon.svg")
_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


@cache
def _files() -> dict[str, Path]:
    files = [*(Path(__file__).parent / "static").iterdir(), STYLESHEET]
    if (plotly := importlib.util.find_spec("plotly")) and plotly.origin:  # found without being imported
        files.append(Path(plotly.origin).parent / "package_data" / "plotly.min.js")
    return {path.name: path for path in files if path.suffix in _TYPES}


@cache
def asset_url(name: str) -> str:
    status = _files()[name].stat()
    version = hashlib.sha256(f"{status.st_mtime_ns} {status.st_size}".encode()).hexdigest()[:10]
    return f"/{'' if name in OPEN_ASSETS else 'assets/'}{name}?v={version}"


@cache
def plotly_style_ids() -> list[str]:
    """plotly.js adds an inline stylesheet for maps, which the policy refuses, unless its ID is taken."""
    found = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', _files()["plotly.min.js"].read_bytes())
    return [name.decode() for name in found]


@cache
def _compressed(path: Path) -> bytes:
    return gzip.compress(path.read_bytes(), 6, mtime=0)


def asset_response(request: Request, name: str) -> Response:
    if (path := _files().get(name)) is None:
        raise HTTPException(404)
    headers = {"Cache-Control": "private, max-age=31536000, immutable", "Vary": "Accept-Encoding"}
    if "gzip" in request.headers.get("Accept-Encoding", ""):
        return Response(_compressed(path), 200, headers | {"Content-Encoding": "gzip"}, _TYPES[path.suffix])
    return Response(path.read_bytes(), 200, headers, _TYPES[path.suffix])
