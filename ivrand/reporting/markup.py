"""Set a document as HTML, LaTeX, Markdown or CSV. Users' text stays text in each."""

import csv
import html
import io
import re

from ivrand.reporting.document import Document, Facts, Grid

_LATEX = str.maketrans(
    {
        **{c: "\\" + c for c in "&%$#_{}"},
        # In braces, because they would extend the \\ that ends the row above.
        **{c: "{" + c + "}" for c in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "|": r"\textbar{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        '"': r"\texttt{\char34}",
        "`": r"\textasciigrave{}",
        "\n": " ",
        "\r": " ",
    }
)
_DIGITS = r"\d[\d,]*\.?\d*(?:e[+-]?\d+)?"
_NUMERIC = re.compile(rf"[\[(]?-?{_DIGITS}(?:, -?{_DIGITS})?[\])%]?")
_LONG = 36  # characters, beyond which a LaTeX cell must wrap


def as_html(document: Document) -> str:
    """Return tables that a notebook or a web page can show."""
    blocks = []
    for i, part in enumerate(document.parts):
        titles = [document.title * (i == 0), getattr(part, "title", "")]
        caption = "<br>".join(_html(title) for title in titles if title)
        is_grid = isinstance(part, Grid)
        style = "margin-bottom:1em;border-collapse:collapse"
        lines = [f'<table class="simpletable" style="{style}">']
        lines += [f'<caption style="text-align:left">{caption}</caption>'] * bool(
            caption
        )
        if isinstance(part, Grid) and any(part.header):
            lines.append(f"<thead>{_html_row(part.header, 'th', 'right')}</thead>")
        lines.append("<tbody>")
        for j, row in enumerate(part.rows):
            ruled = j in getattr(part, "rules", ()) or (is_grid and j == 0)
            lines.append(_html_row(row, "td", "right" if is_grid else "left", ruled))
        if isinstance(part, Grid) and not part.rows:
            lines = [f"<p>{caption}</p>"]
        else:
            lines.append("</tbody></table>")
        blocks.append("\n".join(lines))
    notes = [f"<p><small>{_html(note)}</small></p>" for note in document.notes]
    # The classes keep MathJax from reading dollar signs as mathematics.
    opening = '<div class="ivrand tex2jax_ignore mathjax_ignore">'
    return "\n".join([opening, *blocks, *notes, "</div>"])


def _html(text: str) -> str:
    return html.escape(text, quote=False)


def _html_row(row: list[str], tag: str, align: str, ruled: bool = False) -> str:
    style = "padding:0.1em 0.6em;" + "border-top:1px solid;" * ruled
    align += ";white-space:nowrap" * (align == "right")
    stub = f'<th style="{style}text-align:left">{_html(row[0])}</th>'
    cells = [
        f'<{tag} style="{style}text-align:{align}">{_html(c)}</{tag}>' for c in row[1:]
    ]
    return f"<tr>{stub}{''.join(cells)}</tr>"


def as_latex(document: Document) -> str:
    """Return tabulars that need only the booktabs package."""
    blocks = []
    for i, part in enumerate(document.parts):
        pieces = [
            rf"\textbf{{{_latex(document.title)}}}" * bool(document.title and i == 0),
            _latex(getattr(part, "title", "")),
            _tabular(part) if part.rows else "",
        ]
        blocks.append("\n\\par\\nopagebreak\\smallskip\n".join(filter(None, pieces)))
    if document.notes:
        notes = "\\par\n".join(map(_latex, document.notes))
        blocks.append(
            f"\\parbox{{\\linewidth}}{{\\footnotesize\\raggedright\n{notes}}}"
        )
    return "\n".join(
        [r"\begin{center}", "\n\\par\\medskip\n".join(blocks), r"\end{center}"]
    )


def _tabular(part: Facts | Grid) -> str:
    def line(row: list[str]) -> str:
        return " & ".join(map(_latex, row)) + r" \\"

    if isinstance(part, Facts):
        is_long = any(len(row[1]) > _LONG for row in part.rows)
        columns = r"lp{0.65\linewidth}" if is_long else "ll"
        lines = [line(row) for row in part.rows]
    else:
        is_long = any(len(row[0]) > _LONG for row in part.rows)
        columns = (r"p{0.3\linewidth}" if is_long else "l") + "r" * (
            len(part.header) - 1
        )
        lines = [line(part.header), r"\midrule"] * any(part.header)
        for i, row in enumerate(part.rows):
            lines += [r"\midrule"] * (i in part.rules) + [line(row)]
    opening = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
    return "\n".join([*opening, *lines, r"\bottomrule", r"\end{tabular}"])


def _latex(text: str) -> str:
    escaped = text.translate(_LATEX)
    if _NUMERIC.fullmatch(text):
        return re.sub(r"(?<!e)-", "$-$", escaped)
    return re.sub(r"-(?=-)", "-{}", escaped)


def as_markdown(document: Document) -> str:
    """Return pipe tables, as GitHub and Pandoc read them."""
    blocks = []
    for part in document.parts:
        header = part.header if isinstance(part, Grid) else ["", ""]
        rows = [[_markdown(cell) for cell in row] for row in (header, *part.rows)]
        rows.insert(1, [":---"] + ["---:"] * (len(header) - 1))
        blocks.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
    return "\n\n".join([*blocks, *map(_markdown, document.notes)])


def _markdown(text: str) -> str:
    if _NUMERIC.fullmatch(text):
        return text
    escaped = re.sub(r"([\\`*_\[\]|$~^#@])", r"\\\1", " ".join(text.splitlines()))
    return _html(escaped)


def as_csv(document: Document) -> str:
    """Return rows in which no cell is a formula to a spreadsheet."""
    rows = [[document.title]] * bool(document.title)
    for part in document.parts:
        if isinstance(part, Grid):
            rows += [[part.title]] * bool(part.title) + [part.header] * any(part.header)
        rows += part.rows
    rows += [[note] for note in document.notes]
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(_csv, row) for row in rows)
    return out.getvalue()


def _csv(cell: str) -> str:
    cell = " ".join(cell.splitlines())  # a reader could start a new row at a break
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + cell if is_formula and not _NUMERIC.fullmatch(cell) else cell
