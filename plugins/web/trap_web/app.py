"""The application: its routes, its static files, and its errors as pages or JSON."""

import logging
from collections.abc import Sequence
from http import HTTPStatus
from importlib.metadata import version
from importlib.resources import files

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.staticfiles import StaticFiles

from trap_core import Archive, ConfigError, TrapError
from trap_web import api, cone_search, pictures, verdicts
from trap_web.guard import Guard
from trap_web.pages import candidates, image, overview, plane, source, tables, vetting
from trap_web.visit import Visit

_log = logging.getLogger("trap_core.web")


def create_app(
    archive: Archive, *, token: str | None = None, hosts: Sequence[str] | None = (), is_writable: bool = False
) -> FastAPI:
    # FastAPI's own documentation pages would load their scripts from the internet.
    app = FastAPI(
        title="TraP archive",
        version=version("trap-web"),
        openapi_url="/api/openapi.json",
        docs_url=None,
        redoc_url=None,
    )
    app.state.archive, app.state.is_writable, app.state.has_token = archive, is_writable, bool(token)
    for pages in (overview, candidates, vetting, plane, source, image, tables):
        app.include_router(pages.router, include_in_schema=False)
    for described in (api, verdicts, pictures, cone_search):
        app.include_router(described.router)
    app.add_api_route("/static/plotly.min.js", _plotly, include_in_schema=False)
    app.mount("/static", StaticFiles(packages=[("trap_web", "static")]))
    for kind in (HTTPException, RequestValidationError, TrapError):
        app.add_exception_handler(kind, _explain)
    app.add_middleware(Guard, token=token, hosts=hosts, is_writable=is_writable)
    return app


def _plotly() -> Response:
    path = files("plotly") / "package_data" / "plotly.min.js"
    return FileResponse(str(path), headers={"Cache-Control": "max-age=86400"})


def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        status, message = error.status_code, error.detail
        message = {
            "Not Found": "There is no such page.",
            "Method Not Allowed": "Nothing but a verdict can be written.",
        }.get(message, message)
    elif isinstance(error, RequestValidationError):
        status, message = 400, " ".join(f"{each['loc'][-1]}: {each['msg']}." for each in error.errors())
    elif isinstance(error, ConfigError):
        status, message = 400, str(error)
    else:
        status, message = 503, str(error)
        _log.warning(message)
    if request.scope["path"].startswith("/api/"):
        return JSONResponse({"error": message}, status)
    visit = getattr(request.state, "visit", None) or Visit(request, request.app.state.archive)
    return visit.render("error", status, title=HTTPStatus(status).phrase, message=message)
