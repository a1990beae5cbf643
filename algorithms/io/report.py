"""Self-contained HTML reports: one file, with no script and nothing fetched from elsewhere."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2933; background: #fff; max-width: 56em;
       margin: 2em auto; padding: 0 1em; }
h2 { margin-top: 1.8em; border-bottom: 1px solid #d9dee3; }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums; }
th, td { padding: .25em .9em; border-bottom: 1px solid #e4e7eb; text-align: right; }
th:first-child, td:first-child, .facts td { text-align: left; }
figure { margin: 1.2em 0; }
img { max-width: 100%; }
figcaption { color: #52606d; font-size: 90%; }
.warning, .success { padding: .5em .9em; border-left: 4px solid; }
.warning { background: #fff6e5; border-color: #d9822b; }
.success { background: #eaf7ee; border-color: #2f8f4e; }
"""


class Report:
    """An HTML page built from top to bottom. Every string given to it is shown as plain text."""

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def warning(self, text: str) -> None:
        self._parts.append(f'<p class="warning">{escape(text)}</p>')

    def success(self, text: str) -> None:
        self._parts.append(f'<p class="success">{escape(text)}</p>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Columns of figures, already formatted (see `number`), under a header."""
        body = "".join(_row("td", row) for row in rows)
        self._parts.append(f"<table>\n{_row('th', header)}{body}</table>")

    def facts(self, pairs: Iterable[tuple[str, object]]) -> None:
        """A two-column list of names and values."""
        body = "".join(_row("td", pair) for pair in pairs)
        self._parts.append(f'<table class="facts">\n{body}</table>')

    def figure(self, figure: Figure, caption: str) -> None:
        """Embed a figure made by `new_figure`."""
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=110, metadata={"Software": None})
        encoded = base64.b64encode(picture.getvalue()).decode("ascii")
        text = escape(caption)
        self._parts.append(
            f'<figure><img src="data:image/png;base64,{encoded}" alt="{text}">'
            f"<figcaption>{text}</figcaption></figure>"
        )

    def html(self) -> str:
        body = "\n".join(self._parts)
        return (
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{self._title}</title>\n<style>{_STYLE}</style>\n</head>\n"
            f"<body>\n{body}\n</body>\n</html>\n"
        )

    def write(self, path: str | Path) -> None:
        Path(path).write_text(self.html(), encoding="utf-8", errors="replace")


def new_figure(width: float = 7.5, height: float = 3.4) -> Figure:
    """A figure of that size in inches, made without pyplot: it needs no display or closing."""
    from matplotlib.figure import Figure  # slow to import, and most runs draw nothing

    return Figure(figsize=(width, height), constrained_layout=True)


def plot_text(text: str) -> str:
    """A user's text for a plot label, where a dollar sign would otherwise start a formula."""
    return text.replace("$", r"\$")


def number(value: float | None, decimals: int = 2) -> str:
    """A figure for a table; a dash where there is none."""
    if value is None or not math.isfinite(value):
        return "\N{EN DASH}"
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"  # adding zero turns -0.00 into 0.00


def _row(tag: str, cells: Sequence[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>\n"
