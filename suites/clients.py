#!/usr/bin/env python3
"""Real clamd clients get the same answers from sigsieve as from clamd, and raw replies are equal byte for byte.

Needs clamd, clamdscan, the PyPI packages clamd and clamav-client, and npm's clamscan where NODE_PATH finds it.
"""
import io
import json
import re
import socket
import subprocess
import zipfile
from pathlib import Path

import clamd as python_clamd
from clamav_client.clamd import ClamdUnixSocket

from support.clamd_process import clamd
from support.comparison import run_comparison
from support.daemon_process import Daemon, chunked, connect, need

MARK, OTHER = b"CLIENT-77f0-MARK", b"CLIENT-OTHER-MARK"
LARGEST_STREAM = 1 << 20


def write_files(work):
    for folder in ("clean", "mixed"):
        (work / folder).mkdir()
        (work / folder / "plain.txt").write_bytes(b"nothing to see here\n")
    (work / "mixed/marked.txt").write_bytes(b"before " + MARK + b" after")
    (work / "both").write_bytes(b"\0\1" + MARK + b" " + OTHER)
    (work / "empty").write_bytes(b"")
    with zipfile.ZipFile(work / "packed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("inner.txt", MARK * 20)
    (work / "marks.ndb").write_text(f"Test.Mark:0:*:{MARK.hex()}\nTest.Other:0:*:{OTHER.hex()}\n")
    return [work / name for name in ("clean/plain.txt", "mixed/marked.txt", "packed.zip")]


def exchange(address, request, descriptor=None):
    with connect(address) as connection:
        connection.sendall(request)
        if descriptor is not None:
            socket.send_fds(connection, [b"\0"], [descriptor])
        return connection.makefile("rb").read()


def raw_replies(address, work, files):
    requests = [b"PING", b"PING\n", b"nPING\n", b"zPING\0", b"nNONSENSE\n", b"zRELOAD\0", f"CONTSCAN {work}/mixed\n".encode()]
    for path in (*files, work / "clean", work / "mixed", work / "missing"):
        requests += [f"{form}{name} {path}{end}".encode() for name in ("SCAN", "CONTSCAN", "MULTISCAN")
                     for form, end in (("n", "\n"), ("z", "\0"))]
    requests += [b"zINSTREAM\0" + chunked(path.read_bytes()) for path in files]
    requests += [b"nINSTREAM\n" + bytes(4), f"nSCAN {work}/empty\n".encode(), f"SCAN {files[1]}".encode()]
    replies = {request[:200]: exchange(address, request) for request in requests}
    replies["all matches"] = sorted(exchange(address, f"nALLMATCHSCAN {work}/both\n".encode()).splitlines())
    for path in files:
        with open(path, "rb") as file:
            replies[f"FILDES {path}"] = re.sub(rb"\[\d+]", b"[N]", exchange(address, b"zFILDES\0", file.fileno()))
    with connect(address) as connection:
        for number, request in enumerate([b"nIDSESSION\nnPING\n", b"nINSTREAM\n" + chunked(MARK), b"nEND\n"]):
            connection.sendall(request)
            replies[f"session {number}"] = connection.recv(4096)
    replies["commands"] = exchange(address, b"nVERSIONCOMMANDS\n").split(b"|")[1]
    replies["version"] = re.sub(rb"\d+", b"0", exchange(address, b"nVERSION\n"))
    stats = re.sub(rb"\d+(\.\d+)?M|N/A|[\d.]+", b"0", exchange(address, b"nSTATS\n"))
    replies["stats"] = [line for line in stats.split(b"\n") if not line.startswith(b"\t")]
    return replies


def clamdscan(address, work, files):
    (config := work / "client.conf").write_text(f"LocalSocket {address}\n")

    def run(*flags):
        done = subprocess.run(["clamdscan", f"--config-file={config}", "--no-summary", *flags], capture_output=True, text=True)
        return done.returncode, sorted(done.stdout.splitlines()), done.stderr

    modes = ([], ["--stream"], ["--fdpass"], ["--multiscan"], ["--multiscan", "--fdpass"], ["--multiscan", "--stream"])
    answers = {f"{mode} {path}": run(*mode, path) for mode in modes for path in (*files, work / "clean", work / "mixed")}
    return {**answers, "all matches": run("--allmatch", work / "both"), "ping": run("--ping=1"), "reload": run("--reload")}


def python_client(kind):
    def answers(address, work, files):
        client = kind(str(address))
        found = {"ping": client.ping(), "version": client.version().split()[0], "reload": client.reload()}
        for path in files:
            found[path] = client.scan(str(path)), client.instream(io.BytesIO(path.read_bytes()))
        found["folder"] = client.contscan(str(work / "mixed")), client.multiscan(str(work / "mixed"))
        try:
            found["too long"] = client.instream(io.BytesIO(bytes(LARGEST_STREAM + 1)))
        except BrokenPipeError:
            # clamd hangs up at once, so its client may never get to read the reply.
            need("clamd" in address.parent.name, "sigsieve hung up on a client that was still sending")
            found["too long"] = "BufferTooLongError"
        except Exception as error:
            found["too long"] = type(error).__name__
        return found

    return answers


def npm_clamscan(address, work, files):
    script = Path(__file__).resolve().parent / "clients/npm_clamscan.js"
    done = subprocess.run(["node", script, address, work / "mixed", *files], capture_output=True, text=True, timeout=120)
    need(done.returncode == 0, done.stderr)
    return json.loads(done.stdout)


CLIENTS = {"raw replies": raw_replies, "clamdscan": clamdscan, "python clamd": python_client(python_clamd.ClamdUnixSocket),
           "python clamav-client": python_client(ClamdUnixSocket), "npm clamscan": npm_clamscan}


def compare(binary, work):
    files, marks, same = write_files(work), work / "marks.ndb", True
    ours = Daemon(binary, work / "ours", "-s", marks, config=f"[clients]\nmax_stream_size = {LARGEST_STREAM}")
    with ours, clamd(work / "clamd", [marks], f"StreamMaxLength {LARGEST_STREAM}\n") as theirs:
        for name, client in CLIENTS.items():
            got, expected = (client(address, work, files) for address in (ours.socket, theirs))
            need("Test.Mark" in str(expected), f"{name}: clamd found nothing")
            different = [key for key in expected if got.get(key) != expected[key]]
            for key in different:
                print(f"{name}: {key}\n  sigsieve: {got.get(key)}\n  clamd:    {expected[key]}")
            print(f"{name}: {len(expected) - len(different)} of {len(expected)} answers equal clamd's")
            same &= not different
    need(same, "answers differ")


if __name__ == "__main__":
    run_comparison(__doc__, compare)
