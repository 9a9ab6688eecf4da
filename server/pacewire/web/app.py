"""The web application."""

from fastapi import FastAPI

from pacewire.study import Study


def create_app(study: Study) -> FastAPI:
    app = FastAPI(title=study.settings.name, docs_url=None, redoc_url=None, openapi_url=None)
    app.add_api_route("/", lambda: {"serving": True})
    return app
