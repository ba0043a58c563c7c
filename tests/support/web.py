"""The web interface on a free loopback port, and a client for it."""

import socket
import threading
from contextlib import contextmanager

import httpx
import uvicorn
from trap_web.app import create_app

from trap_core import Archive


@contextmanager
def served(db, is_writable=True, **options):
    with Archive(db) as archive, socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        server = uvicorn.Server(
            uvicorn.Config(create_app(archive, is_writable=is_writable, **options), log_config=None, ws="none")
        )
        thread = threading.Thread(target=server.run, args=([listener],))
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread.start()
        try:
            with httpx.Client(base_url=address, trust_env=False, timeout=60) as client:
                client.archive, client.address = archive, address
                yield client
        finally:
            server.should_exit = True
            thread.join()
