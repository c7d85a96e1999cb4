#!/usr/bin/env python3
"""No scan fails and no verdict is wrong through reloads, or through a rolling restart behind HAProxy."""
import argparse
import collections
import contextlib
import http.client
import json
import random
import re
import struct
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from support.daemon_process import Daemon, Failed, ask, connect, free_port, need, wait_for

ROOT = Path(__file__).resolve().parent.parent
MARK = b"AVAILABLE-91ab-MARK"
STREAMS, RELOADS = 200, 20
LONGEST_SECONDS = 120


def upload_to_clamd(address, data, rng):
    """Sends three chunks with pauses, so that streams are open while things change."""
    cuts = [0, *sorted(rng.sample(range(1, len(data)), 2)), len(data)]
    with connect(address) as connection:
        connection.sendall(b"nINSTREAM\n")
        for start, end in zip(cuts, cuts[1:]):
            connection.sendall(struct.pack(">I", end - start) + data[start:end])
            time.sleep(rng.random() * 0.1)
        connection.sendall(bytes(4))
        reply = connection.makefile().read()
    return {"stream: OK\n": "clean", "stream: Test.Mark.UNOFFICIAL FOUND\n": "infected"}.get(reply, repr(reply))


def upload_by_http(port, data, _):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("POST", "/scan", data)
        response = connection.getresponse()
        verdict = json.load(response)["verdict"] if response.status == 200 else f"status {response.status}"
    time.sleep(0.02)
    return verdict


@contextlib.contextmanager
def load(title, clients):
    """Keeps each of `clients`, a function and its address, uploading until the block ends."""
    outcomes, stop, deadline = [], threading.Event(), time.monotonic() + LONGEST_SECONDS

    def keep_uploading(seed, upload, address):
        rng = random.Random(seed)
        while not stop.is_set() and time.monotonic() < deadline:
            expected = rng.choice(["clean", "infected"])
            data = b"." * rng.randrange(40) + (MARK if expected == "infected" else MARK[:-1]) + b"." * rng.randrange(40)
            try:
                verdict = upload(address, data, rng)
            except (OSError, http.client.HTTPException) as error:
                verdict = repr(error)
            outcomes.append("right" if verdict == expected else f"{verdict} instead of {expected}")

    threads = [threading.Thread(target=keep_uploading, args=(seed, *client)) for seed, client in enumerate(clients)]
    for thread in threads:
        thread.start()
    try:
        wait_for("the first verdicts", lambda: len(outcomes) > len(clients))
        yield
        need(time.monotonic() < deadline, f"{title}: the clients stopped early")
    finally:
        stop.set()
        for thread in threads:
            thread.join()
    print(f"{title}: {dict(collections.Counter(outcomes))}")
    need(set(outcomes) == {"right"}, f"{title}: a scan failed")


def write_signatures(path, generation):
    added = f"generation-{generation}.".encode()
    (draft := path.with_suffix(".draft")).write_text(f"Test.Mark:0:*:{MARK.hex()}\nAdded.{generation}:0:*:{added.hex()}\n")
    draft.rename(path)
    return added


def reloads(binary, work, marks):
    with Daemon(binary, work / "reloading", "-s", marks) as daemon:
        with load(f"{STREAMS} streams through {RELOADS} reloads", [(upload_to_clamd, daemon.socket)] * STREAMS):
            for generation in range(1, RELOADS + 1):
                (sample := work / "sample").write_bytes(write_signatures(marks, generation))
                need(daemon.ask("RELOAD") == "RELOADING", "RELOAD was refused")
                daemon.wait_for("the new signature", lambda: f"Added.{generation}." in daemon.ask(f"SCAN {sample}"))
                time.sleep(0.1)


def balancer_config(front, replicas):
    """The packaged configuration, with loopback ports for its addresses."""
    text = (ROOT / "packaging/haproxy.cfg").read_text()
    for index, port in enumerate((3310, 8080)):
        text = text.replace(f"bind 127.0.0.1:{port}", f"bind 127.0.0.1:{front[index]}")
        for number, ports in enumerate(replicas, 11):
            text = text.replace(f"192.0.2.{number}:{port}\n", f"127.0.0.1:{ports[index]} port {ports[1]}\n")
    need(set(re.findall(r"\d+\.\d+\.\d+\.\d+", text)) == {"127.0.0.1"}, "the configuration has an address left")
    return text


def rolling_restart(binary, work, marks):
    front, *replicas = ((free_port(), free_port()) for _ in range(3))
    (config := work / "haproxy.cfg").write_text(balancer_config(front, replicas))

    def start(stack, number):
        tcp, web = (f"127.0.0.1:{port}" for port in replicas[number])
        return stack.enter_context(Daemon(binary, work / f"replica-{number}", "-s", marks, "--tcp", tcp, "--http", web,
                                          config='[clients]\ndrain_delay = "3s"'))

    def balancer_answers():
        with contextlib.suppress(OSError):
            return ask(front[0], "PING") == "PONG"

    with contextlib.ExitStack() as first, contextlib.ExitStack() as second:
        stacks = first, second
        for number, stack in enumerate(stacks):
            start(stack, number)
        with subprocess.Popen(["haproxy", "-q", "-db", "-n", "500", "-f", config]) as balancer:
            try:
                wait_for("haproxy", balancer_answers, timeout=20)
                with load("a rolling restart", [(upload_to_clamd, front[0]), (upload_by_http, front[1])] * 10):
                    for number, stack in enumerate(stacks):
                        stack.close()
                        daemon = start(stack, number)
                        daemon.wait_for("the new replica to get clients", lambda: any(daemon.status()["scans"].values()))
                        time.sleep(1.5)
            finally:
                balancer.kill()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True)
    binary = parser.parse_args().binary.resolve()
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder).resolve()
        write_signatures(marks := work / "marks.ndb", 0)
        try:
            reloads(binary, work, marks)
            rolling_restart(binary, work, marks)
        except Failed as failure:
            sys.exit(f"FAILED: {failure}")


if __name__ == "__main__":
    main()
