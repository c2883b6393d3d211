"""Sphinx's settings. The pages are plain Markdown, and the site is built and read without a network."""

import re
import sys
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from bayes_fertility import __version__

project = html_title = "bayes_fertility"
release = __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "numpydoc", "sphinx_copybutton"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4  # the anchors that GitHub makes, so that links work in both places
nb_execution_mode = "off"  # the notebooks are stored with their outputs
smartquotes = False  # it would turn --option into a dash
highlight_language = "text"

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types in words
add_module_names = False
numpydoc_show_class_members = False

html_theme = "furo"
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]
copybutton_prompt_text = r"\$ |>>> |\.\.\. "
copybutton_prompt_is_regexp = True


def add_contents(app, name, source):
    """Make the site's menu from index.md: a part for each heading, with the page that opens each row."""
    if name != "index":
        return
    for part in source[0].split("\n## ")[1:]:
        if rows := re.findall(r"^\| \[(.+?)\]\(([\w/-]+)\.(?:md|ipynb)\)", part, re.MULTILINE):
            pages = "\n".join(f"{title} <{page}>" for title, page in rows)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {part.splitlines()[0]}\n\n{pages}\n```\n"


def unlink_outside_pages(app, name, source):
    """The README, CONTRIBUTING.md and the repository's folders are no part of the site."""
    outside = r"\.\./" * (name.count("/") + 1)
    source[0] = re.sub(rf"\[([^\]]+)\]\({outside}[\w/]+(?:\.md(?:#[\w-]+)?)?\)", r"\1", source[0])


def write_mathml(translator, node):
    """Browsers typeset MathML by themselves, whereas Sphinx's default fetches MathJax from the web."""
    tex = node.astext().replace(r"\log ", r"\log\,").replace(r"\sim", r"\;\sim\;")  # else they touch
    translator.body.append(tex2mathml(tex, as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("source-read", unlink_outside_pages)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
