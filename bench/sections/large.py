"""A database the size of ClamAV's official one: start, memory, speed and growth."""
import shutil

from harness import scanners
from harness.figures import Figure, speed_figure
from harness.inputs import MARK, MARK_SIGNATURES, Input
from harness.process import Failed

NEEDS = ("large",)
MOST_COMPILE_MB = 350
LINEAR = 1.5  # the most that the cost of a megabyte of signatures may grow


def measure(bench):
    database = Input("large", bench.args.large)
    racers = [scanners.sigsieve(bench, [database.folder]), scanners.clamscan([database.folder])]
    first = first_compile(bench, database, "cache")
    cached, theirs = map(bench.start_up, racers)
    yield Figure("first compile", "s", bench.seconds(first), "clamscan", bench.seconds(theirs), at_most=1)
    yield Figure("peak memory of the first compile", "MB", first.peak_mb, at_most=MOST_COMPILE_MB,
                 note=f"clamscan {theirs.peak_mb:.0f}")
    yield Figure("start from the cache", "s", bench.seconds(cached), "clamscan", bench.seconds(theirs), at_most=1 / 50)

    whole = bench.part("pe")
    part = whole.copy(bench.folder(), bench.args.large_sample)
    ours, theirs = bench.race(racers, part)
    yield speed_figure(part.name, ours, theirs, at_least=100, floor=50)
    peak = racers[0].scan(whole.folder).peak_mb
    yield Figure("peak memory while scanning", "MB", peak, "clamscan", theirs.peak_mb, at_most=0.25)
    resident, peak = after_reload(bench, database, whole)
    yield Figure("daemon's memory after a reload and a scan", "MB", resident, "clamscan", theirs.peak_mb,
                 at_most=0.25)
    yield Figure("daemon's peak memory in that reload", "MB", peak, at_most=MOST_COMPILE_MB)
    yield from growth(bench, database, first)


def first_compile(bench, database, cache):
    database.warm()
    return scanners.sigsieve(bench, [database.folder], cache=cache).scan(bench.tiny.folder)


def growth(bench, database, first):
    points = [(database.megabytes, first)]
    for folder in bench.args.large_scale:
        scaled = Input(folder.name, folder)
        points.append((scaled.megabytes, first_compile(bench, scaled, "scaled")))
        shutil.rmtree(bench.work / "scaled", ignore_errors=True)
    (least, base), *larger = sorted(points, key=lambda point: point[0])
    for size, run in larger:
        scale = size / least
        name = f"{size:.0f} MB of signatures against {least:.0f} MB"
        yield Figure(f"compile time, {name}", "s", bench.seconds(run), "linear", bench.seconds(base) * scale, at_most=LINEAR)
        yield Figure(f"compile memory, {name}", "MB", run.peak_mb, "linear", base.peak_mb * scale, at_most=LINEAR)


def after_reload(bench, database, part):
    """Resident and peak megabytes of a daemon that has scanned, taken in a new signature, and scanned again."""
    added, marked = bench.write("added.ndb", f"Other:0:*:{MARK[::-1].hex()}\n"), bench.write("marked", MARK)
    with bench.daemon("-s", database.folder, "-s", added) as daemon:
        def expect(command, ending):
            if not (reply := daemon.ask(command)).endswith(ending):
                raise Failed(f"the daemon answered {command} with {reply[-500:]!r}")

        expect(f"SCAN {marked}", "OK")
        expect(f"CONTSCAN {part.folder}", ("OK", "FOUND"))
        added.write_text(MARK_SIGNATURES["ndb"])
        daemon.ask("RELOADWAIT")
        expect(f"SCAN {marked}", "FOUND")
        expect(f"CONTSCAN {part.folder}", ("OK", "FOUND"))
        return daemon.megabytes(), daemon.megabytes("VmHWM")
