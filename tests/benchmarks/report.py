"""The table and the plot."""

import json
import math
import re
from dataclasses import asdict
from html import escape
from pathlib import Path

from figure import Figure

TABLE_IN_PAGE = re.compile(r"(?<=<!-- table -->\n).*(?=<!-- end of table -->)", re.DOTALL)
VERDICTS = {True: "met", False: "**missed**", None: ""}

# The plot, in pixels. Its axis is logarithmic, from half as good as Redis to eight times as good.
LABEL_WIDTH, DOUBLING, LINE, TOP = 270, 110, 20, 50
LEAST, MOST = 0.5, 8


def save(path: Path, figures: list[Figure]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps([asdict(figure) for figure in figures]))


def publish(saved: list[Path], docs: Path) -> None:
    figures = [Figure(**fields) for path in saved for fields in json.loads(path.read_text())]
    page = docs / "performance.md"
    page.write_text(TABLE_IN_PAGE.sub(lambda _: table(figures) + "\n", page.read_text()))
    (docs / "performance.svg").write_text(plot(figures))


def table(figures: list[Figure]) -> str:
    lines = [
        "| Work | Unit | Causeway | Peer | | Ratio | Target | |",
        "|---|---|--:|--:|---|--:|--:|---|",
    ]
    for figure in figures:
        ratio = f"{figure.ratio:.2f}x" if figure.ratio else ""
        numbers = [_rounded(figure.causeway), _rounded(figure.redis), figure.peer, ratio]
        cells = [figure.work, figure.unit, *numbers, figure.target, VERDICTS[figure.is_met]]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def plot(figures: list[Figure]) -> str:
    """One bar for each figure that has a target and a counterpart in Redis."""
    shown = [figure for figure in figures if figure.ratio and figure.target]
    width, bottom = _x(MOST) + 50, TOP + LINE * len(shown)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{bottom + 10}" '
        'font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>',
        _text(_x(1), 18, "Times better than the peer (orange: target missed)", "start"),
    ]
    for times in (0.5, 1, 2, 4, 8):
        colour = "#333" if times == 1 else "#ddd"
        parts.append(f'<path d="M{_x(times)} {TOP - 6}V{bottom}" stroke="{colour}"/>')
        parts.append(_text(_x(times), TOP - 12, f"{times:g}x", "middle"))
    for line, figure in enumerate(shown):
        parts += _bar(figure, TOP + LINE * line)
    return "\n".join([*parts, "</svg>\n"])


def _bar(figure: Figure, y: int) -> list[str]:
    times = (figure.ratio or 1) ** (1 if figure.more_is_better else -1)
    left, right = sorted((_x(1), _x(times)))
    colour = "#2b7bba" if figure.is_met else "#e08214"
    return [
        _text(LABEL_WIDTH - 10, y + 11, figure.work, "end"),
        f'<rect x="{left}" y="{y}" width="{right - left}" height="14" fill="{colour}"/>',
        _text(right + 5, y + 11, f"{times:.2f}", "start"),
    ]


def _x(times: float) -> int:
    return LABEL_WIDTH + round(DOUBLING * math.log2(min(max(times, LEAST), MOST) / LEAST))


def _text(x: int, y: int, text: str, anchor: str) -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(text)}</text>'


def _rounded(number: float | None) -> str:
    if number is None:
        return ""
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"
