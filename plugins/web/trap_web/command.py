"""`trap serve` and `trap report`."""

import contextlib
import ipaddress
import logging
import socket

import click

from trap_core import ConfigError, TrapError
from trap_core.commands import Setup, archive_options

_log = logging.getLogger("trap_core.web")


@click.command("serve")
@archive_options
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--port", type=click.IntRange(0, 65535), default=8000, show_default=True, help="0 takes any free one.")
@click.option("--token", envvar="TRAP_WEB_TOKEN", show_envvar=True, help="Answer only visitors who give this secret.")
@click.option(
    "--allow-host", multiple=True, metavar="NAME", help="Answer to this host name too, behind a proxy; repeatable."
)
@click.option(
    "--read-only", is_flag=True, help="Take no verdicts. Otherwise they are taken on loopback or with a token."
)
def serve(setup: Setup, host: str, port: int, token: str | None, allow_host: tuple[str, ...], read_only: bool) -> None:
    """Browse an archive and vet its candidates on the web, also while a run is writing it."""
    if token is not None and not token.strip():
        raise ConfigError("The token is empty; give a secret, or leave out --token.")
    import uvicorn

    from trap_web.app import create_app

    with setup.archive() as archive, _listen(host, port) as listener:
        address, port = listener.getsockname()[:2]
        private = ipaddress.ip_address(address).is_loopback
        if not private:
            _log.warning(_exposure(host, token))
        hosts = [host, *allow_host] if private or allow_host else None
        # Behind a proxy, everybody seems to come from loopback.
        is_writable = not read_only and bool(token or (private and not allow_host))
        app = create_app(archive, token=token, hosts=hosts, is_writable=is_writable)
        if not setup.quiet:
            name = socket.gethostname() if ipaddress.ip_address(address).is_unspecified else host
            url = f"http://{f'[{name}]' if ':' in name else name}:{port}/"
            click.echo(f"Serving the dataset {archive.dataset!r} at {url} until Ctrl-C.", err=True)
        # An access log would record tokens.
        config = uvicorn.Config(app, log_level="warning", access_log=False, ws="none", timeout_graceful_shutdown=2)
        with contextlib.suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


@click.command("report")
@archive_options
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False),
    default="report.html",
    show_default=True,
    metavar="FILE",
    help="The file to write.",
)
@click.option(
    "--limit", type=click.IntRange(0), default=50, show_default=True, help="Show so many of the best candidates."
)
def report(setup: Setup, output: str, limit: int) -> None:
    """Write the summary and each candidate's evidence as one HTML file that can be mailed."""
    from trap_web.report import write_report

    def progress(done: int, total: int) -> None:
        if done % 25 == 0 and done < total:
            _log.info(f"{done} of {total} candidates are drawn.")

    with setup.archive() as archive:
        write_report(archive, output, limit=limit, progress=progress)
    _log.info(f"Report: {output}")


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise TrapError(f"Cannot listen on {host}, port {port} ({cause}); choose another --host or --port.") from error
    # Connections inherit this. Without it, a small reply waits for the client's delayed acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _exposure(host: str, token: str | None) -> str:
    if token:
        return f"Listening on {host}, beyond this machine. The token and the data travel unencrypted."
    return f"Listening on {host}: anyone who can reach it can read every dataset. Set TRAP_WEB_TOKEN to restrict it."
