"""Figures, their targets, and the JSON file that holds them."""
import json
from dataclasses import asdict, dataclass

FORMAT = 1
TENFOLD = 13  # the most that counts as "about ten times"
COLUMNS = ("Measurement", "sigsieve", "Against", "Ratio", "Target", "Result")


@dataclass
class Figure:
    """A target applies to `value / peer_value` if there is a peer, and otherwise to `value`."""

    name: str
    unit: str
    value: float
    peer: str = None
    peer_value: float = None
    at_least: float = None
    at_most: float = None
    floor: float = None  # a lesser target, below `at_least`
    note: str = None

    @property
    def score(self):
        return self.value / self.peer_value if self.peer else self.value

    @property
    def met(self):
        """None if there is no target."""
        if self.at_least is not None:
            return self.score >= self.at_least
        return None if self.at_most is None else self.score <= self.at_most

    def cells(self):
        suffix = "×" if self.peer else f" {self.unit}"
        bounds = (("≥", self.at_least), ("≤", self.at_most))
        target = "".join(f"{sign} {bound:g}{suffix}" for sign, bound in bounds if bound is not None)
        result = {True: "met", False: "MISSED", None: ""}[self.met]
        if self.floor:
            target += f" (floor {self.floor:g}{suffix})"
            result = "floor only" if self.floor <= self.score < self.at_least else result
        against = (f"{self.peer} {number(self.peer_value)}", f"{number(self.score)}×") if self.peer else ("", "")
        return self.name, f"{number(self.value)} {self.unit}", *against, target, "; ".join(filter(None, (result, self.note)))

    def line(self):
        return "{:<58} {:>13}  {:<22} {:>7}  {:<20} {}".format(*self.cells()).rstrip()


def number(value):
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def speed_figure(name, ours, peer, **target):
    differing = sum(count != peer.detections.get(path) for path, count in ours.detections.items())
    note = f"detections differ in {differing} files" if differing else None
    return Figure(name, "MB/s", ours.mb_per_second, peer.name, peer.mb_per_second, note=note, **target)


def load(path):
    """By section: how it was run, and its figures."""
    results = json.loads(path.read_text())
    if results.get("format") != FORMAT:
        raise SystemExit(f"{path} is not a results file of format {FORMAT}")
    return results["sections"]


def save(path, section, method, figures):
    """Replaces one section and keeps the others."""
    sections = load(path) if path.exists() else {}
    rows = [{key: value for key, value in asdict(figure).items() if value is not None} for figure in figures]
    sections[section] = {"method": method, "figures": rows}
    draft = path.with_name(path.name + ".new")
    draft.write_text(json.dumps({"format": FORMAT, "sections": sections}, indent=1, ensure_ascii=False) + "\n")
    draft.replace(path)
