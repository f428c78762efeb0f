"""The app's addresses. Those under /api are documented and stay; those under /page serve the page alone."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from fastapi import FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from xstatic.pkg import leaflet

from perilmap.geo.base import OutputError, PerilmapError, quoted
from perilmap.pipeline.options import as_flags
from perilmap.pipeline.running import StaleError

from .drawing import base_map
from .questions import Earthquake, Earthquakes, Fire, NewRisk, OneRisk, Question, Wildfire, Window
from .views import NotInRunError, Views

# Named here, since Windows takes them from a registry that other programs edit.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def make_app(views: Views, known_host: Callable[[str], bool]) -> FastAPI:
    app = FastAPI(openapi_url=None, redirect_slashes=False)  # Its pages of documentation load from the internet.
    app.add_middleware(Guard, known_host=known_host)
    for kind in (PerilmapError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _refusal)
    _add_api(app, views)
    _add_page(app, views)
    return app


def _add_api(app: FastAPI, views: Views) -> None:
    @app.get("/api/run")
    def run() -> Response:
        return JSONResponse({"name": views.name, "views": {view: list(steps) for view, steps in views.steps.items()}})

    @app.get("/api/earthquake")
    def earthquake(asked: Annotated[Earthquake, Query()]) -> Response:
        return JSONResponse(views.open("earthquake", asked.step).answer(asked))

    @app.get("/api/earthquake/draws")
    def earthquakes(asked: Annotated[Earthquakes, Query()]) -> Response:
        return JSONResponse(views.open("earthquake", asked.step).draws(asked))

    @app.get("/api/earthquake.gpkg")
    def earthquake_layers(asked: Annotated[Earthquake, Query()]) -> Response:
        headers = {"Content-Disposition": 'attachment; filename="earthquake.gpkg"'}
        content = views.open("earthquake", asked.step).geopackage(asked)
        return Response(content, headers=headers, media_type="application/geopackage+sqlite3")

    @app.get("/api/wildfire")
    def wildfire(asked: Annotated[Wildfire, Query()]) -> Response:
        return JSONResponse(views.open("wildfire", asked.step).answer(asked))

    @app.get("/api/fire")
    def fire(asked: Annotated[Fire, Query()]) -> Response:
        return JSONResponse(views.open("fire", asked.step).answer(asked))

    @app.get("/api/fire/book")
    def book(asked: Annotated[Question, Query()]) -> Response:
        return JSONResponse(views.open("fire", asked.step).book())

    @app.post("/api/fire/accept")
    def accept(risk: NewRisk) -> Response:
        return JSONResponse(views.open("fire", risk.step).accept(risk))

    @app.post("/api/fire/cancel")
    def cancel(risk: OneRisk) -> Response:
        return JSONResponse(views.open("fire", risk.step).cancel(risk.id))

    @app.post("/api/fire/restore")
    def restore(risk: OneRisk) -> Response:
        return JSONResponse(views.open("fire", risk.step).cancel(risk.id, undo=True))


def _add_page(app: FastAPI, views: Views) -> None:
    ours = [path for path in Path(__file__).with_name("static").iterdir() if path.suffix in _TYPES]
    files = {path.name: path for path in [*ours, *(Path(leaflet.BASE_DIR, f"leaflet.{end}") for end in ("js", "css"))]}

    @app.get("/")
    def index() -> Response:
        return file("index.html")

    @app.get("/page/base-map")
    def ground(window: Annotated[Window, Query()]) -> Response:
        return JSONResponse(base_map(window))

    @app.get("/page/{name}")
    def file(name: str) -> Response:
        if name not in files:
            raise HTTPException(404)
        return Response(files[name].read_bytes(), media_type=_TYPES[files[name].suffix])

    @app.get("/page/{view}/about")
    def about(view: str, asked: Annotated[Question, Query()]) -> Response:
        return JSONResponse(views.open(view, asked.step).about())

    @app.get("/page/{view}/places")
    def places(view: str, window: Annotated[Window, Query()]) -> Response:
        opened = views.open(view, window.step)
        if (source := opened if view == "fire" else opened.backdrop) is None:
            raise HTTPException(404)
        return JSONResponse(source.within(window))

    @app.get("/page/wildfire/picture")
    def picture(window: Annotated[Window, Query()]) -> Response:
        return Response(views.open("wildfire", window.step).picture(window), media_type="image/png")


def _refusal(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": f"{error.detail}. The app starts at /"}, error.status_code, error.headers)
    if not isinstance(error, RequestValidationError):
        status = (
            404 if isinstance(error, NotInRunError) else 409 if isinstance(error, StaleError | OutputError) else 400
        )
        return JSONResponse({"error": as_flags(str(error))}, status)
    lines = []
    for problem in error.errors():
        name, rule = (
            problem["loc"][-1],
            problem["msg"].removeprefix("Value error, ").replace("Input should", "it should"),
        )
        said = {"missing": f"Give {name}.", "extra_forbidden": f"There is no parameter {quoted(name)}."}
        lines.append(said.get(problem["type"]) or f"{name} is {quoted(problem['input'])}: {rule}.")
    return JSONResponse({"error": " ".join(lines[:10])}, 400)


def _is_own_write(headers: Headers) -> bool:
    """A browser names the page's site in Origin, and lets no other site send JSON without the server's leave."""
    is_json = headers.get("content-type", "").partition(";")[0].strip().lower() == "application/json"
    return is_json and ("origin" not in headers or headers["origin"].partition("://")[2] == headers["host"])


class Guard:
    """Keeps other web sites away from the app, and its page away from them."""

    def __init__(self, app: ASGIApp, known_host: Callable[[str], bool]) -> None:
        self._app, self._known_host = app, known_host

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app = self._app
        if scope["type"] == "http":
            headers = Headers(scope=scope)
            if not self._known_host(headers.get("host", "")):
                remedy = "Use the address that `perilmap serve` printed, or add this name with --allow-host."
                app = JSONResponse({"error": f"The Host header does not name this server. {remedy}"}, 400)
            elif headers.get("sec-fetch-site") in ("cross-site", "same-site") and scope["path"] != "/":
                app = JSONResponse({"error": "Another site's page may not ask this. Open the app itself."}, 403)
            elif scope["method"] == "POST" and scope["path"].startswith("/api/fire/") and not _is_own_write(headers):
                remedy = "Send it from the app's own page or from a program, with Content-Type: application/json."
                app = JSONResponse({"error": f"This change is refused. {remedy}"}, 403)
        await app(scope, receive, send_with_headers)
