"""report.html: tables and figures in one file that needs no network and runs no script."""

import base64
from collections.abc import Mapping, Sequence
from html import escape

from hospido_mc.report.comparison import Verdict
from hospido_mc.report.table import Cells, Table, with_columns
from hospido_mc.study.records import Manifest, replications_in_words

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 66rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
h3 { font-size: 1rem; margin: 2rem 0 .5rem; }
nav a { margin-right: 1rem; color: #005a8c; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; border-block: 2px solid; font-variant-numeric: tabular-nums; }
th, td { padding: .1rem .55rem; text-align: right; white-space: nowrap; font-size: .88rem; }
thead { border-bottom: 1px solid; }
tbody + tbody { border-top: 1px solid #ddd; }
.left { text-align: left; } .span { text-align: center; }
th.span { border-bottom: 1px solid #888; border-inline: .5rem solid #fff; }
.agrees { color: #006b4e; } .differs { color: #b33f00; font-weight: 600; }
.misprint { font-style: italic; }
.notes, figcaption { font-size: .85rem; color: #444; max-width: 48rem; }
.design { max-width: 48rem; } .equation { margin: .3rem 0 .3rem 4rem; text-indent: -2rem; }
.maths { font: 1.1em "STIX Two Text", Cambria, "Times New Roman", serif; }
.maths sub, .maths sup { line-height: 0; } .over { text-decoration: overline; }
figure { margin: 2rem 0; } img { max-width: min(100%, 52rem); }
"""
_MARKED = (Verdict.AGREES, Verdict.DIFFERS, Verdict.MISPRINT)  # each has a class in the style


def _row(table: Table, row: Cells, tag: str) -> str:
    cells = []
    for column, cell in with_columns(row):
        classes = []
        if table.is_left(column):
            classes.append("left")
        elif cell.width > 1:
            classes.append("span")
        if column in table.text_columns and cell.text in _MARKED:
            classes.append(cell.text)
        attributes = f' class="{" ".join(classes)}"' if classes else ""
        if cell.width > 1:
            attributes += f' colspan="{cell.width}"'
        cells.append(f"<{tag}{attributes}>{escape(cell.text)}</{tag}>")
    return f"<tr>{''.join(cells)}</tr>\n"


def table_html(table: Table) -> str:
    """Draw a table as HTML, with its title and notes."""
    head = "".join(_row(table, row, "th") for row in (*table.group_lines, table.header))
    body = "".join(
        f"<tbody>{''.join(_row(table, r, 'td') for r in s)}</tbody>" for s in table.sections
    )
    notes = "<br>\n".join(map(escape, table.paragraphs))
    return (
        f'<h3>{escape(table.title)}</h3>\n<div class="scroll"><table><thead>{head}</thead>{body}'
        f'</table></div>\n<p class="notes">{notes}</p>\n'
    )


def notebook_html(table: Table) -> str:
    """Draw a table as HTML for a notebook, with classes that keep MathJax off its dollar signs."""
    return (
        "<style>.mcsim td, .mcsim th { text-align: right; } "
        ".mcsim .left { text-align: left; white-space: pre; }</style>\n"
        f'<div class="mcsim tex2jax_ignore mathjax_ignore">{table_html(table)}</div>\n'
    )


def figure_html(png: bytes, caption: str) -> str:
    """Return a figure and its caption as HTML, with the image embedded."""
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    text = escape(caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>\n'


def page(manifest: Manifest, sections: Mapping[str, Sequence[str]]) -> str:
    """Return the whole page, given the HTML of each section by heading. Empty ones are left out."""
    title = escape(manifest["report"]["title"] or manifest["name"])
    versions = ", ".join(f"{name} {version}" for name, version in manifest["versions"].items())
    about = (
        f"{len(manifest['designs'])} designs, {replications_in_words(manifest)}, "
        f"seed {manifest['seed']}. Run on {manifest['machine']['processor']} with {versions}."
    )
    filled = list(enumerate(name for name in sections if sections[name]))
    links = "".join(f'<a href="#part{n}">{name}</a> ' for n, name in filled)
    body = "".join(f'<h2 id="part{n}">{name}</h2>\n{"".join(sections[name])}' for n, name in filled)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<link rel="icon" href="data:,"><title>{title}</title><style>{_STYLE}</style></head>\n'
        f'<body><h1>{title}</h1>\n<p class="notes">{escape(about)}</p>\n<nav>{links}</nav>\n'
        f"{body}</body></html>\n"
    )
