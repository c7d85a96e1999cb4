"""The real clamd on a scratch socket, to compare with."""
import contextlib
import shutil
import subprocess

from .daemon_process import Failed, ask, wait_for


@contextlib.contextmanager
def clamd(folder, sources, settings=""):
    """The address of a clamd with these signatures. It keeps everything, its spool too, in `folder`."""
    if not shutil.which("clamd"):
        raise Failed("clamd is missing: install clamav-daemon")
    databases, spool, address, config, log = (folder / name for name in ("db", "spool", "socket", "clamd.conf", "log"))
    databases.mkdir(parents=True)
    spool.mkdir()
    for source in sources:
        shutil.copytree(source, databases, dirs_exist_ok=True) if source.is_dir() else shutil.copy(source, databases)
    config.write_text(f"Foreground yes\nLocalSocket {address}\nDatabaseDirectory {databases}\n"
                      f"TemporaryDirectory {spool}\n{settings}")
    command = ["clamd", f"--config-file={config}"]
    with open(log, "w") as output, subprocess.Popen(command, stdout=output, stderr=output) as server:
        def answers():
            if server.poll() is not None:
                raise Failed(f"clamd ended: {log.read_text()[-2000:]}")
            with contextlib.suppress(OSError):
                return ask(address, "PING") == "PONG"

        try:
            wait_for("clamd to start", answers)
            yield address
        finally:
            server.kill()
