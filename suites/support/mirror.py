"""A web server on loopback, for the suites that fetch signatures."""

import contextlib
import functools
import http.server
import ssl
import subprocess
import threading
from collections.abc import Iterator
from pathlib import Path


class Files(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_: object) -> None:
        pass


def make_certificate(folder: Path) -> tuple[Path, Path]:
    """A new authority's certificate, and a file with the key and certificate that it gave to localhost."""
    script = """new="openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        $new -subj /CN=authority -keyout authority.key -out authority.crt
        $new -subj /CN=localhost -CA authority.crt -CAkey authority.key -keyout server.key -out server.crt \
            -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE
        cat server.key server.crt >server.pem"""
    subprocess.run(["sh", "-ec", script], cwd=folder, check=True, capture_output=True)
    return folder / "authority.crt", folder / "server.pem"


@contextlib.contextmanager
def mirror(folder: Path, certificate: Path | None = None, handler: type[Files] = Files) -> Iterator[int]:
    """Serves a folder, and gives the port."""
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(handler, directory=folder)) as server:
        # Clients that hang up are part of the tests.
        server.handle_error = lambda *_: None
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()
