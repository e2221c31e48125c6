"""The site: ``sphinx-build -W vignettes .site``."""

import re

from docutils import nodes
from sphinx.util.nodes import make_refnode

import isoinverse

project = "isoinverse"
release = isoinverse.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 2
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]  # as GitHub writes a displayed formula
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types, in words
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"isoinverse {release}"
html_show_copyright = False

NAME = re.compile(r"(?:\w+\.)?(\w+)(?:\(.*\))?")  # such as fit, results.plot() or conf_int(0.1)
NOT_LINKED = ("data", "method", "nobs", "notes")  # these more often name an argument or a column


def link_public_names(app, doctree, page):
    """Link each public name in the manual to its API entry. The pages stay plain Markdown."""
    if page == "api":
        return
    objects = app.env.domains["py"].objects
    entries = {name.rpartition(".")[2]: entry for name, entry in sorted(objects.items())[::-1]}
    for code in list(doctree.findall(nodes.literal)):
        found = NAME.fullmatch(code.astext())
        is_linked = isinstance(code.parent, nodes.reference | nodes.title)
        if found and found[1] in entries and found[1] not in NOT_LINKED and not is_linked:
            entry = entries[found[1]]
            link = make_refnode(app.builder, page, entry.docname, entry.node_id, code.deepcopy())
            code.replace_self(link)


def setup(app):
    app.connect("doctree-resolved", link_public_names)
