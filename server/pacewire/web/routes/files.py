"""Styles, scripts and the icon."""

from fastapi import APIRouter, Request, Response

from pacewire.web.assets import asset_response
from pacewire.web.visits import Reader

router = APIRouter()


@router.get("/pacewire.css")
def stylesheet(request: Request) -> Response:
    return asset_response(request, "pacewire.css")


@router.get("/icon.svg")
def icon(request: Request) -> Response:
    return asset_response(request, "icon.svg")


@router.get("/assets/{name}")
def asset(visit: Reader, name: str) -> Response:
    return asset_response(visit.request, name)
