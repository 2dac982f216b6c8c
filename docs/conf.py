"""Sphinx's settings for `make docs`. The pages are the Markdown that GitHub shows."""

import importlib.metadata
import inspect
import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

import hospido_mc

ROOT = Path(__file__).parent.parent
MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
LINKED_RESULTS = sorted(set(re.findall(r"\]\(\.\./(results/[^)]*\.md)\)", MANUAL)))

project = "mcsim"
release = importlib.metadata.version("hospido-mc")
root_doc = "README"
include_patterns = ["README.md", "docs", "docs/*.md", "results", "results/*/", *LINKED_RESULTS]
exclude_patterns = [".*", "site"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["html_image"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
smartquotes_action = "D"  # quotation marks stay as they are typed, since they often hold code

default_role = "literal"  # what backticks mean in a docstring
autodoc_class_signature = "separated"  # users build none of the classes
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_attr_annotations = napoleon_use_rtype = False

html_theme = "furo"
html_title = f"mcsim {release}"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = html_use_index = False


def navigation(readme):
    """The sidebar, from the README's table of pages, in which a bold row starts a group."""
    groups = re.split(r"^\| \*\*(.*)\*\* \| \|$", readme, flags=re.M)[1:]
    for caption, rows in zip(groups[::2], groups[1::2], strict=True):
        pages = re.findall(r"^\| \[(.*?)\]\((.*?)\.md\)", rows, re.M)
        entries = "\n".join(f"{title} <{page}>" for title, page in pages)
        yield f"```{{toctree}}\n:hidden:\n:caption: {caption}\n{entries}\n```"


def unpromised(owner):
    """The members that serve only built-in code, in a class that plugins share with it."""
    if not re.search(r"Later\s+releases\s+keep", owner.__doc__):
        return []
    return [name for name in vars(owner) if "Args:" not in str(getattr(owner, name).__doc__)]


def reference(page):
    """The docstrings of the exported names, in the order of the page's table."""
    for name in re.findall(r"^\| `(\w+)` \|", page, re.M):
        owner = getattr(hospido_mc, name)
        if inspect.isclass(owner):
            hidden = ", ".join(["__init__", "__new__", *unpromised(owner)])
            options = f":members:\n   :exclude-members: {hidden}"
            yield f"```{{eval-rst}}\n.. autoclass:: hospido_mc.{name}\n   {options}\n```"
        else:
            yield f"```{{eval-rst}}\n.. autofunction:: hospido_mc.{name}\n```"


def prepare(app, name, source):
    """Add what only the site has, and put GitHub's inline formulas into MyST's form."""
    text = re.sub(r"\$(`[^`\n]+`)\$", r"{math}\1", source[0])
    text = re.sub(r"\[([\w-]+\.md)\]\(\1", r"[](\1", text)  # a page's title, not its file's name
    if "\n## " not in text:  # generated tables have headings of the third level only
        text = re.sub(r"^### ", "## ", text, flags=re.M)
    if name == root_doc:
        text = "\n\n".join([text, *navigation(text)])
    elif name == "docs/python":
        text = "\n\n".join([text, *reference(text)])
    elif name.startswith("results/"):  # a study's tables, which have no title of their own
        title = name.removeprefix("results/").replace("/", ": ")
        text = f"---\norphan: true\nnosearch: true\n---\n# {title}\n\n{text}"
    source[0] = text


def write_formula(writer, node):
    """As MathML, which browsers draw without a script or a network."""
    is_block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if is_block else "inline")
    if "\\" in mathml:  # the converter passes on a command that it does not know
        logging.getLogger(__name__).warning("unknown TeX in %s", node.astext(), location=node)
    writer.body.append(f'<div class="formula">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def add_index(app, error):
    """The README is the home page."""
    if not error:
        shutil.copyfile(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("source-read", prepare)
    app.connect("build-finished", add_index)
