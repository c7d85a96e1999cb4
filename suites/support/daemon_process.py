"""A sigsieve daemon in a scratch folder, for the suites and the benchmark."""
import json
import os
import socket
import struct
import subprocess
import threading
import time

from .family import total

PATIENCE = 300


class Failed(Exception):
    """A result that is wrong, or that cannot be trusted."""


def need(holds, complaint):
    if not holds:
        raise Failed(complaint)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_for(what, condition, timeout=PATIENCE, pause=0.02):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise Failed(f"waited {timeout} s for {what}")
        time.sleep(pause)
    return result


def connect(address):
    """`address` is the path of a Unix socket, or a port on loopback."""
    if isinstance(address, int):
        return socket.create_connection(("127.0.0.1", address), PATIENCE)
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.connect(str(address))
    except OSError:
        connection.close()
        raise
    connection.settimeout(PATIENCE)
    return connection


def ask(address, command, payload=b""):
    """Sends one clamd command, and gives the whole reply."""
    with connect(address) as connection:
        connection.sendall(f"n{command}\n".encode() + payload)
        return connection.makefile(errors="replace").read().strip()


def chunked(data):
    """The payload of INSTREAM."""
    return struct.pack(">I", len(data)) + data + bytes(4)


class Daemon:
    """Ready on entry, and stopped on exit.

    `alerts` has the time of each watched path's latest detection, and `events` everything else that was logged.
    `launcher` is a command that sets something up and then becomes the daemon, such as taskset.
    """

    def __init__(self, binary, folder, *flags, config="", launcher=(), environment=None):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "sigsieve.toml").write_text(config)
        self.socket, self.alerts, self.events = folder / "socket", {}, []
        command = [*launcher, binary, "daemon", "-c", folder / "sigsieve.toml", "--socket", self.socket,
                   "--log-format=json", *flags]
        environment = {**os.environ, "XDG_CACHE_HOME": str(folder / "cache"), **(environment or {})}
        self.process = subprocess.Popen(list(map(str, command)), stderr=subprocess.PIPE, env=environment)
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()

    def _read_log(self):
        for line in self.process.stderr:
            event = json.loads(line) if line.startswith(b"{") else {"event": "text", "message": line.decode()}
            if event.get("event") != "detection":
                self.events.append(event)
            elif event["source"] == "watch":
                self.alerts[event["path"]] = time.perf_counter()

    def __enter__(self):
        try:
            self.ready = self.wait_for("the daemon to start", lambda: self.logged("ready"))[0]
        except BaseException:
            self.process.kill()
            raise
        return self

    def __exit__(self, failure, *_):
        self.process.terminate()
        try:
            status = self.process.wait(60)
        finally:
            self.process.kill()
        if status and not failure:
            raise Failed(f"the daemon ended with status {status}: {self.events[-5:]}")

    def logged(self, name):
        return [event for event in self.events if event.get("event") == name]

    def wait_for(self, what, condition, **options):
        def while_alive():
            if self.process.poll() is not None:
                self._reader.join(1)
                raise Failed(f"the daemon ended with status {self.process.returncode}: {self.events[-5:]}")
            return condition()

        return wait_for(what, while_alive, **options)

    def ask(self, command, payload=b""):
        return ask(self.socket, command, payload)

    def status(self):
        return json.loads(self.ask("STATUS"))

    def settle(self):
        """Waits until the watcher has swept once and has nothing left to do."""
        def idle():
            status = self.status()
            return status["sweeps"] and not status["queue_depth"]

        self.wait_for("the first sweep", idle)

    def megabytes(self, key="Pss"):
        """Of the daemon and its workers together. In the default, a page that they share counts once."""
        return total(self.process.pid, "smaps_rollup" if key == "Pss" else "status", key) * 1024 / 1e6

    def bytes_read(self):
        return total(self.process.pid, "io", "rchar")

    def descriptors(self):
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))
