"""The page's web server, on loopback only. Needs aiohttp."""

import asyncio
import json
import re
import socket
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from importlib.resources import files

from aiohttp import web
from aiohttp.typedefs import Handler

from jlim.errors import InputError
from jlim.io.listener import MAX_REQUEST_BYTES
from jlim.service.orders import ORDERS
from jlim_host.dashboard import metrics
from jlim_host.dashboard.link import Link
from jlim_host.dashboard.view import view

_LOOPBACK = "127.0.0.1"
# Any port is allowed, since an SSH tunnel may change it.
_OUR_HOSTS = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?")
# These do not come from `mimetypes`, which on Windows may call a script plain text.
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


@contextmanager
def serving(link: Link, port: int, flight: Callable[[], object] = lambda: None) -> Iterator[str]:
    """Serves from a thread, and gives the page's address. Port 0 is any free one. `flight` is the demo's aircraft."""
    try:
        listening = socket.create_server((_LOOPBACK, port))
    except (OSError, OverflowError):
        raise InputError(f"cannot serve the page on port {port}. Give another --port, or 0 for any free one.") from None
    done: Future[None] = Future()
    with listening, ThreadPoolExecutor(1) as thread:
        served = thread.submit(asyncio.run, _serve(_application(link, flight), listening, done))
        try:
            yield f"http://{_LOOPBACK}:{listening.getsockname()[1]}/"
        finally:
            done.set_result(None)
            served.result()


async def _serve(application: web.Application, listening: socket.socket, done: Future[None]) -> None:
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    await web.SockSite(runner, listening).start()
    await asyncio.wrap_future(done)
    await runner.cleanup()


def _application(link: Link, flight: Callable[[], object]) -> web.Application:
    static = {each.name: each.read_bytes() for each in (files(__package__) / "static").iterdir()}

    async def page(request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in static:
            raise web.HTTPNotFound
        return web.Response(body=static[name], content_type=_TYPES.get(name.rpartition(".")[2]), charset="utf-8")

    async def current(_: web.Request) -> web.Response:
        return web.json_response(link.read(view) | {"flight": flight()})

    async def history(_: web.Request) -> web.Response:
        return web.json_response(link.read(lambda state, _: state.history.to_json()))

    async def figures(_: web.Request) -> web.Response:
        body = link.read(metrics.metrics).encode(errors="replace")
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def order(request: web.Request) -> web.Response:
        try:
            return web.json_response(await asyncio.to_thread(link.order, _order(await request.read())))
        except InputError as error:
            return web.json_response({"error": str(error)}, status=400)

    application = web.Application(middlewares=[_guard], client_max_size=MAX_REQUEST_BYTES)
    application.on_response_prepare.append(_add_headers)
    application.add_routes(
        [
            web.get("/", page),
            web.get("/metrics", figures),
            web.get("/page/view", current),
            web.get("/page/history", history),
            web.post("/page/order", order),
            web.get("/page/{name}", page),
        ]
    )
    return application


@web.middleware
async def _guard(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Refuses other pages, which can send requests here, even under their own name once it resolves to loopback."""
    host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
    if not _OUR_HOSTS.fullmatch(host):
        raise web.HTTPForbidden(text=f"Open this page as {_LOOPBACK} or localhost.")
    fetched_by = request.headers.get("Sec-Fetch-Site", "none")
    if origin not in (None, f"http://{host}") or fetched_by not in ("none", "same-origin"):
        raise web.HTTPForbidden(text="Other pages may not use the monitor. Type its address in the address bar.")
    if request.method not in ("GET", "HEAD") and not (origin and request.content_type == "application/json"):
        raise web.HTTPForbidden(text="Only the monitor's page may give orders here. Scripts can use jlim ctl.")
    return await handler(request)


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _order(body: bytes) -> dict[str, object]:
    try:
        message = json.loads(body)
    except (ValueError, RecursionError):
        message = None
    if not isinstance(message, dict) or message.get("command") not in ORDERS:
        raise InputError(f"that is no order. Use one of: {', '.join(ORDERS)}.")
    return message
