"""Serves the page to this machine alone, and bounds what a request may cost."""

import errno
import json
import math
import secrets
import socket
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

from compartmentc.diagnostics import CompartmentcError, Diagnostic
from compartmentc.diagnostics.progress import Stopped, stop_if_asked, stop_signal
from compartmentc.explorer.answers import Answers, Question
from compartmentc.explorer.watching import WatchedSpec
from compartmentc.formats.extras import import_extra
from compartmentc.simulation.simulator import Simulator

HOST = "127.0.0.1"
MOST_SECONDS = 20.0
_MOST_BYTES, _LONGEST_OPTION = 100_000, 40
# Plotly writes styles, and makes its pictures for download as images.
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data: blob:; frame-ancestors 'none'"
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_Work = Callable[[Answers], Iterable[Mapping[str, Any]]]


def _line(part: Mapping[str, Any]) -> str:
    return json.dumps(part, separators=(",", ":")) + "\n"


def _extra(module: str) -> Any:
    try:
        return import_extra(module, "explore", "`explore`")
    except ImportError as error:
        raise CompartmentcError(Diagnostic("E001", str(error))) from None


class _Turns:
    """Runs go one at a time. A page's next request stops its last, and so does the clock."""

    def __init__(self) -> None:
        self._lock, self._last = threading.Lock(), ("", threading.Event())

    @contextmanager
    def taken_by(self, page: str) -> Iterator[None]:
        signal = threading.Event()
        (last_page, last_signal), self._last = self._last, (page, signal)
        if page and page == last_page:
            last_signal.set()
        timer, token = threading.Timer(MOST_SECONDS, signal.set), stop_signal.set(signal)
        timer.daemon = True
        timer.start()
        try:
            with self._lock:
                stop_if_asked()
                yield
        finally:
            timer.cancel()
            stop_signal.reset(token)


def _question(body: Any) -> Question | None:
    try:
        question = Question(**{name: body[name] for name in Question._fields if name in body})
        texts = [question.method, question.until, question.dt, question.runs]
        is_sound = all(isinstance(text, str) and len(text) <= _LONGEST_OPTION for text in texts)
        moved = {key: float(value) for key, value in question.moved.items()}
        window = [[float(low), float(high)] for low, high in question.window or ()]
        is_sound &= len(window) in (0, 2) and all(math.isfinite(high - low) for low, high in window)
        question = question._replace(moved=moved, axes=list(map(str, question.axes)), window=window)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        return None
    return question if is_sound and all(map(math.isfinite, moved.values())) else None


def application(spec: WatchedSpec, given: Mapping[str, Any], port: int) -> Any:
    flask, own = _extra("flask"), files("compartmentc.explorer") / "page"
    pages = {each.name: each.read_bytes() for each in own.iterdir()}
    pages["plotly.js"] = (files(_extra("plotly")) / "package_data" / "plotly.min.js").read_bytes()
    app, turns, known = flask.Flask(__name__, static_folder=None), _Turns(), dict[int, Answers]()
    app.config["MAX_CONTENT_LENGTH"] = _MOST_BYTES
    hosts = {f"{name}:{port}".removesuffix(":80") for name in (HOST, "localhost")}

    def refuse_strangers() -> None:
        """Another site can send requests here, also under its own name once it has pointed that at this machine."""
        host, origin = flask.request.headers.get("Host"), flask.request.headers.get("Origin")
        if host not in hosts or origin not in (None, f"http://{host}"):
            flask.abort(403)

    def with_policy(response: Any) -> Any:
        safeguards = {"Content-Security-Policy": _POLICY, "X-Content-Type-Options": "nosniff"}
        response.headers.update(
            safeguards | {"Cross-Origin-Resource-Policy": "same-origin", "Cache-Control": "no-store"}
        )
        return response

    def file(name: str = "index.html") -> Any:
        return flask.Response(pages[name], mimetype=_TYPES[Path(name).suffix]) if name in pages else flask.abort(404)

    def lines(number: int, simulator: Simulator, work: _Work, page: str) -> Iterator[str]:
        try:
            with turns.taken_by(page):
                if number not in known:
                    known.clear()
                    known[number] = Answers(simulator, given)
                yield from map(_line, work(known[number]))
        except CompartmentcError as error:
            yield _line({"error": str(error)})
        except (Stopped, MemoryError):
            message = f"this run was stopped at the page's limit of {MOST_SECONDS:g} seconds"
            yield _line({"error": str(Diagnostic("E002", message, hint="make it shorter, or use `compartmentc run`"))})

    def answered(work: _Work, page: str = "") -> Any:
        """Each part of an answer is a line of JSON, sent as soon as it is known."""
        number, simulator, _ = spec.current()
        return flask.Response(lines(number, simulator or flask.abort(409), work, page), mimetype="application/x-ndjson")

    def asked(kind: str) -> Any:
        body = flask.request.get_json()
        question = _question(body) or flask.abort(400)
        if kind == "csv":
            return answered(lambda answers: [{"csv": answers.csv(question), "name": f"{spec.path.stem}.csv"}])
        return answered(lambda answers: answers.run(question), str(body.get("page", "")))

    def number() -> Any:
        body = flask.request.get_json()
        key, text = (str(body.get(name)) for name in ("key", "text")) if isinstance(body, dict) else flask.abort(400)
        if len(text) > _LONGEST_OPTION:
            flask.abort(400)
        return answered(lambda answers: [answers.number(key, text)])

    def edition() -> Any:
        number, _, error = spec.current()
        return {"number": number, "error": error, "server": token}

    # Tells a page that has outlived its server that this is another.
    token = secrets.token_hex(4)
    app.before_request(refuse_strangers)
    app.after_request(with_policy)
    for rule in ("/", "/<name>"):
        app.add_url_rule(rule, view_func=file)
    app.add_url_rule("/api/edition", view_func=edition)
    app.add_url_rule("/api/number", view_func=number, methods=["POST"])
    app.add_url_rule("/api/model", "model", lambda: answered(lambda answers: [answers.model()]))
    app.add_url_rule("/api/<any(run, csv):kind>", view_func=asked, methods=["POST"])
    return app


def listening(spec: WatchedSpec, given: Mapping[str, Any], port: int) -> tuple[Any, str]:
    """A server that is ready to `run`, and its address. Port 0 is any free one."""
    waitress = _extra("waitress")
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        problem = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be used: {error.strerror}"
        hint = "stop what is using it, give another `--port`, or leave that out to take any free one"
        raise CompartmentcError(Diagnostic("E001", f"port {port} {problem}", hint=hint)) from None
    port = listener.getsockname()[1]
    server = waitress.create_server(
        application(spec, given, port), sockets=[listener], threads=6, max_request_body_size=_MOST_BYTES, ident=None
    )
    return server, f"http://{HOST}:{port}/"
