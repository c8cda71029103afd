"""This is the dashboard's web server. Browsers poll it, so it keeps nothing for any of them."""

import asyncio
import hmac
import json
import logging
import socket
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import bokeh
from tornado.httpserver import HTTPServer
from tornado.web import Application, HTTPError, RequestHandler

from dxl_protocol.transport.address import Address, TransportError
from dxl_protocol.wire.faults import KINDS, SETTINGS
from dxl_protocol.wire.messages import FaultReport
from dxl_testbed.dashboard.address import DashboardAddress
from dxl_testbed.dashboard.plots import heat_colours, plot_items
from dxl_testbed.dashboard.state import Snapshots
from dxl_testbed.errors import InputError
from dxl_testbed.runs.measuring.receivers import HEADINGS
from dxl_testbed.runs.measuring.terms import Terms
from dxl_testbed.scenario import parse_fault
from dxl_testbed.scenario.faults import long_delay_warnings

Operate = Callable[..., FaultReport]
"""This is `request_faults`, bound to the run's receiver."""

_HERE = Path(__file__).parent
_FILES = {
    "": (_HERE / "static/index.html", "text/html"),
    "app.js": (_HERE / "static/app.js", "text/javascript"),
    "app.css": (_HERE / "static/app.css", "text/css"),
    "page.css": (_HERE.parent / "views/page.css", "text/css"),
    "bokeh.js": (Path(bokeh.__file__).parent / "server/static/js/bokeh.min.js", "text/javascript"),
}
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'"
)
_NO_TOKEN = (
    "This dashboard needs its token. Open the address that the receiver printed; "
    "under Compose, `docker compose logs receiver | grep Dashboard` shows it."
)


class _Handler(RequestHandler):
    """Every route shares these headers, this check of access and these plain-text errors."""

    def set_default_headers(self) -> None:
        self.set_header("Content-Security-Policy", _POLICY)
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Referrer-Policy", "same-origin")
        self.set_header("Cache-Control", "no-store")

    def prepare(self) -> None:
        """Refuse a request without the token or, if there is none, for a name beyond loopback."""
        token = self.settings["address"].token
        if token is None:
            # A site that points its own name at 127.0.0.1 would otherwise pass as this one.
            if not Address(self.request.host_name.strip("[]"), 1).is_loopback:
                raise HTTPError(403, "Open this dashboard as localhost or 127.0.0.1.")
        elif self.request.path.strip("/") not in _FILES.keys() - {""}:
            given = self.get_query_argument("token", "")
            if not hmac.compare_digest(given.encode(), token.encode()):
                raise HTTPError(403, _NO_TOKEN)

    def write_error(self, status_code: int, **kwargs: Any) -> None:
        error = kwargs.get("exc_info", (None, None))[1]
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(getattr(error, "log_message", None) or self._reason)


class _File(_Handler):
    """This route serves the page's own files."""

    def get(self, name: str) -> None:
        if name not in _FILES:
            raise HTTPError(404)
        path, kind = _FILES[name]
        self.set_header("Content-Type", f"{kind}; charset=utf-8")
        self.finish(path.read_bytes())


class _Setup(_Handler):
    """This route serves what never changes in a run: its title, its plots and the fault form."""

    def get(self) -> None:
        self.finish(self.settings["setup"])


class _State(_Handler):
    """This route serves a view of the newest snapshot."""

    def get(self) -> None:
        snapshot = self.settings["snapshots"].snapshot
        try:
            window = abs(float(self.get_query_argument("window", "inf")))
            page = abs(int(self.get_query_argument("page", "0")))
        except ValueError:
            raise HTTPError(400, "window and page must be numbers") from None
        if snapshot is None:
            raise HTTPError(503, "The run is starting.")
        troubled_only = self.get_query_argument("troubled", "") == "true"
        view = snapshot.view(
            window, page, troubled_only, self.get_query_argument("spare", "") != "false"
        )
        behind = 0 if snapshot.ended else self.settings["snapshots"].behind()
        about = {
            key: self.settings["setup"][key]
            for key in ("title", "objective", "value_unit", "certified")
        }
        self.finish(view | about | {"behind": behind})


class _Faults(_Handler):
    """This route starts or lifts a fault for the page's user."""

    async def post(self) -> None:
        # A page of another site cannot send JSON without asking first, and is never told yes.
        headers = self.request.headers
        origin = headers.get("Origin")
        foreign = origin is not None and origin.partition("://")[2] != self.request.host
        if foreign or headers.get("Content-Type") != "application/json":
            raise HTTPError(403, "Only the dashboard's own page may change faults.")
        try:
            change = _read_change(self.request.body)
            report = await asyncio.to_thread(self.settings["operate"], **change)
        except (InputError, TransportError) as error:
            self.set_status(400)
            self.finish({"error": str(error)})
        else:
            fault = change.get("start")
            found = long_delay_warnings(fault, "The fault", report.lease_ns) if fault else []
            self.finish({"started": report.started} | ({"warning": found[0]} if found else {}))


def _read_change(body: bytes) -> dict[str, Any]:
    """Parse a request's body into the arguments of `Operate`."""
    try:
        request = json.loads(body)
    except (ValueError, RecursionError):
        request = None
    match request:
        case {"start": dict(settings)}:
            return {"start": parse_fault(settings)[0]}
        case {"lift": list(numbers)} if all(type(n) is int and 0 <= n < 10**6 for n in numbers):
            return {"lift": numbers}
    raise InputError('send {"start": {...}} with the keys of a fault, or {"lift": [numbers]}')


def serve_dashboard(
    listener: socket.socket,
    address: DashboardAddress,
    snapshots: Snapshots,
    operate: Operate,
    title: str,
    terms: Terms,
) -> None:
    """Serve from a thread, for as long as this process lives."""
    logging.getLogger("tornado").setLevel(logging.ERROR)
    routes: list[Any] = [
        ("/setup", _Setup),
        ("/state", _State),
        ("/faults", _Faults),
        ("/(.*)", _File),
    ]
    settings = {
        key: each.words._asdict() | {"limits": each.wire.limits} for key, each in SETTINGS.items()
    }
    setup: dict[str, Any] = {"title": title, "kinds": KINDS, "settings": settings}
    setup |= {"plots": plot_items(terms), "heat": heat_colours()}
    setup |= {
        "objective": terms.objective,
        "value_unit": terms.unit,
        "certified": terms.is_certified,
    }
    setup |= {"receiver_headings": HEADINGS}
    application = Application(
        routes,
        address=address,
        snapshots=snapshots,
        operate=operate,
        setup=setup,
        log_function=lambda _: None,  # the terminal is the run's
    )
    listener.setblocking(False)

    async def serve() -> None:
        server = HTTPServer(
            application, max_body_size=2**16, idle_connection_timeout=60, body_timeout=10
        )
        server.add_socket(listener)
        await asyncio.Event().wait()

    threading.Thread(target=asyncio.run, args=(serve(),), daemon=True).start()
