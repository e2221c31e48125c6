"""The site: ``sphinx-build -W vignettes .site``."""

import isoinverse

project = "isoinverse"
release = isoinverse.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]

myst_heading_anchors = 2
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]  # as GitHub writes a displayed formula
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types, in words
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"isoinverse {release}"
html_show_copyright = False
