"""Sphinx's settings. ``make docs`` builds the manual."""

from copulamodels import __version__

project = "copulamodels"
author = "The copulamodels developers"
copyright = author
release = __version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "inherited-members": "ABC,float"}
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_theme_options = {"page_width": "1150px"}
