"""`recapture app`."""

from typing import Annotated

from typer import Option

from recapture.errors import import_extra


def app(
    port: Annotated[
        int | None, Option(min=1, max=65535, help="To listen on. Any free one if absent.")
    ] = None,
    browser: Annotated[bool, Option(help="Open the link, or only print it.")] = True,
) -> None:
    """Do it all in your browser, by pointing and clicking. Nothing leaves this computer."""
    for module in ("shiny", "psutil"):
        import_extra(module, "app")
    from recapture.app.server import serve

    serve(port or 0, browser)
