"""Tables as plain text, and as HTML for notebooks."""

from collections.abc import Collection, Iterable, Sequence
from html import escape


def format_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], left: Collection[int] = (0,)
) -> str:
    """Align the columns in `left` to the left and the others to the right."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    specs = [f"{'<' if k in left else '>'}{width}" for k, width in enumerate(widths)]
    return "\n".join("  ".join(map(format, line, specs)).rstrip() for line in lines)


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
