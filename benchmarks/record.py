"""The stored figures, and the tables and the chart that the docs make of them."""

import json
import os
import platform
import re
from dataclasses import asdict
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil
from matplotlib import rc_context
from matplotlib.figure import Figure as Canvas

from benchmarks.figures import HEADINGS, Figure

FORMAT = 1
DOCS = Path(__file__).resolve().parents[1] / "docs"
DATA, PAGE, CHART = DOCS / "performance.json", DOCS / "performance.md", DOCS / "performance.svg"
CHARTED = 5  # targets of each benchmark

Runs = dict[str, dict[str, Any]]


def load() -> Runs:
    if not DATA.exists():
        return {}
    stored = json.loads(DATA.read_text(encoding="utf-8"))
    if stored["format"] != FORMAT:
        raise SystemExit(f"{DATA} has format {stored['format']}, and only {FORMAT} can be read.")
    return stored["benchmarks"]


def store(name: str, figures: list[Figure]) -> None:
    """Replaces the figures of one benchmark and keeps the others."""
    rows = [asdict(figure) | {"value": float(f"{figure.value:.6g}")} for figure in figures]
    runs = load() | {name: {"date": str(date.today()), "hardware": hardware(), "figures": rows}}
    text = json.dumps({"format": FORMAT, "benchmarks": runs}, indent=1, ensure_ascii=False)
    _replace(DATA, text + "\n")


def hardware() -> str:
    memory = psutil.virtual_memory().total / 2**30
    stack = ", ".join(f"{name} {version(name)}" for name in ("numpy", "pandas", "pyspark"))
    machine = f"{os.cpu_count()} cores of {_processor()} and {memory:.0f} GiB"
    return f"{machine}, with Python {platform.python_version()}, {stack}"


def _processor() -> str:
    """A virtual machine may give one name to processors that are years apart."""
    cpuinfo = Path("/proc/cpuinfo")
    text = cpuinfo.read_text() if cpuinfo.exists() else ""
    facts = dict(re.findall(r"^(model name|cpu family|cpu MHz)\s*: (.*)", text, re.MULTILINE))
    if len(facts) < 3:
        return facts.get("model name", platform.machine())
    clock = float(facts["cpu MHz"]) / 1000
    return f"{facts['model name']} (family {facts['cpu family']}, {clock:.1f} GHz)"


def publish(order: list[str]) -> None:
    """Rewrites what stands between `<!-- figures: NAME -->` and `<!-- end -->` on the page."""
    stored = load()
    runs = {name: stored[name] for name in order if name in stored}
    page = PAGE.read_text(encoding="utf-8") if PAGE.exists() else "# Performance\n"
    page = _fill(page, "chart", f"![The margin on the tightest targets]({CHART.name})")
    for name, run in runs.items():
        page = _fill(page, name, _table(name, run))
    _chart(runs)
    _replace(PAGE, page)


def _fill(page: str, name: str, content: str) -> str:
    opening, closing = f"<!-- figures: {name} -->", "<!-- end -->"
    if opening not in page:
        page += f"\n## {name.capitalize()}\n\n{opening}\n{closing}\n"
    before, _, rest = page.partition(opening)
    old, closed, after = rest.partition(closing)
    if not closed or "<!-- figures:" in old:
        raise SystemExit(f"In {PAGE}, {opening} lacks its {closing}.")
    return f"{before}{opening}\n{content}\n{closing}{after}"


def _figures(run: dict[str, Any]) -> list[Figure]:
    return [Figure(**row) for row in run["figures"]]


def _table(name: str, run: dict[str, Any]) -> str:
    rows = [HEADINGS, ["---", "--:", "---", "---"], *(figure.cells() for figure in _figures(run))]
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows]
    source = f"From `python -m benchmarks {name}` on {run['date']}, on {run['hardware']}."
    return "\n".join([*lines, "", source])


def _margin(figure: Figure) -> float:
    """How many times better than its target a figure is."""
    assert figure.target is not None
    return (figure.value / figure.target) ** (-1 if figure.bound == "at most" else 1)


def _chart(runs: Runs) -> None:
    bars = []
    for name, run in runs.items():
        aimed = [figure for figure in _figures(run) if figure.target and figure.value > 0]
        bars += [(name, figure) for figure in sorted(aimed, key=_margin)[:CHARTED]]
    canvas = Canvas(figsize=(11, 1.2 + 0.24 * len(bars)), layout="constrained")
    axes = canvas.subplots()
    colours = ["#2a6f97" if figure.met else "#c8553d" for _, figure in bars]
    axes.barh(range(len(bars)), [_margin(figure) - 1 for _, figure in bars], left=1, color=colours)
    labels = [f"{name}: {figure.what.replace('`', '')}" for name, figure in bars]
    axes.set_yticks(range(len(bars)), labels, fontsize=8)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="Times better than the target", ylim=(len(bars), -1))
    axes.axvline(1, color="black", linewidth=0.8)
    axes.spines[["top", "right"]].set_visible(False)
    canvas.suptitle(f"The tightest targets, up to {CHARTED} of each benchmark")
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "surveyboot"}):
        canvas.savefig(CHART, metadata={"Date": None, "Creator": None})


def _replace(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)
