"""The table and the plot."""

import json
import math
import re
from dataclasses import asdict
from html import escape
from pathlib import Path

from figure import Figure

# A page of the manual names the rows whose table it wants between these two comments.
TABLE_IN_PAGE = re.compile(r"(<!-- figures: ([^>]+) -->\n).*?(?=<!-- end of figures)", re.DOTALL)
PLOTTED_PAGE = "performance.md"
VERDICTS = {True: "met", False: "**missed**", None: ""}

# The plot, in pixels. Its axis is logarithmic, from half as good as Redis to eight times as good.
LABEL_WIDTH, DOUBLING, LINE, TOP = 270, 110, 20, 50
LEAST, MOST = 0.5, 8


def save(path: Path, figures: list[Figure]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps([asdict(figure) for figure in figures]))


def publish(results: Path, docs: Path) -> None:
    """Rewrites each table whose rows all have saved results. A detail shows only as a miss."""
    for page in sorted(docs.glob("*.md")):
        text = page.read_text()
        for found in TABLE_IN_PAGE.finditer(text):
            saved = [results / f"{row}.json" for row in found[2].split()]
            if missing := [path.stem for path in saved if not path.exists()]:
                print(f"{page.name} keeps a table, for lack of {', '.join(missing)}")
                continue
            figures = [Figure(**it) for path in saved for it in json.loads(path.read_text())]
            shown = [it for it in figures if not it.is_detail or it.is_met is False]
            text = text.replace(found[0], f"{found[1]}{table(shown)}\n")
            if page.name == PLOTTED_PAGE:
                page.with_suffix(".svg").write_text(plot(figures))
        page.write_text(text)


def table(figures: list[Figure]) -> str:
    """Leaves out the columns that would be empty."""
    columns = [
        ("Work", "---", [it.work for it in figures]),
        ("Unit", "---", [it.unit for it in figures]),
        ("Causeway", "--:", [_rounded(it.causeway) for it in figures]),
        ("Peer", "--:", [_rounded(it.redis) for it in figures]),
        ("", "---", [it.peer for it in figures]),
        ("Ratio", "--:", [f"{it.ratio:.2f}x" if it.ratio else "" for it in figures]),
        ("Target", "--:", [it.target for it in figures]),
        ("", "---", [VERDICTS[it.is_met] for it in figures]),
    ]
    filled = ([title, rule, *cells] for title, rule, cells in columns if any(cells))
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*filled, strict=True))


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
