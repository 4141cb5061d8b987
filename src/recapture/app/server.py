"""Starting the app, and leaving nothing behind when it stops."""

import secrets
import signal
import socket
import sys
import tempfile
import threading
import webbrowser
from contextlib import ExitStack
from pathlib import Path

import uvicorn
from shiny import App, Inputs, Outputs, Session
from starlette.routing import Mount, Router

from recapture.app import view
from recapture.app.forms import FORMS
from recapture.app.guard import LOOPBACK, Guard
from recapture.app.page import page_server
from recapture.app.workspace import Workspace
from recapture.errors import InputError


def serve(port: int = 0, browser: bool = True) -> None:
    """Run until interrupted. Port 0 is any free one."""
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        raise InputError(f"Cannot use --port {port}: {error.strerror}. Leave it out.") from None
    port, token = listener.getsockname()[1], secrets.token_hex(24)
    # Uvicorn passes these on once it has stopped; by default they would skip the clean-up.
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: sys.exit(0))
    if hasattr(signal, "SIGHUP"):  # the terminal was closed
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    with listener, ExitStack() as cleanup:
        # Shiny's own copies of uploads then go there too.
        tempfile.tempdir = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="recapture-"))
        guard = Guard(Router([Mount(f"/{token}", _shiny_app(cleanup))]), token, port)
        link = f"http://{LOOPBACK}:{port}/{token}/"
        print(f"The app is at {link}\nLeave this window open. Ctrl+C stops it.", flush=True)
        if browser:  # in a thread, since some browsers do not return until they close
            threading.Thread(target=webbrowser.open, args=[link], daemon=True).start()
        config = uvicorn.Config(
            guard,
            lifespan="off",
            log_level="warning",
            proxy_headers=False,
            ws_ping_interval=None,  # a computer that sleeps keeps its page
            timeout_graceful_shutdown=2,
        )
        uvicorn.Server(config).run([listener])


def _shiny_app(cleanup: ExitStack) -> App:
    def visit(input: Inputs, output: Outputs, session: Session) -> None:
        for form in FORMS:
            workspace = Workspace(Path(tempfile.mkdtemp()))
            cleanup.callback(workspace.close)
            session.on_ended(workspace.close)
            page_server(form.name, form, workspace)

    return App(view.whole_page(), visit, static_assets=Path(__file__).parent / "static")
