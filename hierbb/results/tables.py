"""Tables as plain text, and as HTML for notebooks."""

from collections.abc import Iterable, Sequence
from html import escape


def format_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Align the first column to the left and the others to the right."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in lines
    )


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{_escaped(cell)}</{tag}>' for cell in cells)}</tr>"

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    return f"<table>{head}<tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"


def html_text(text: str) -> str:
    return f"<p>{'<br>'.join(map(_escaped, text.splitlines()))}</p>"


def _escaped(text: str) -> str:
    # Notebooks typeset what stands between dollar signs, but not across elements.
    return escape(text).replace("$", "<span>$</span>")


def cell(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
