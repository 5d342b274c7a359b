"""Sphinx's settings. ``make docs`` builds the manual."""

from copulamodels import __version__

project = "copulamodels"
author = "The copulamodels developers"
copyright = author
release = __version__

extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc"]
myst_enable_extensions = ["dollarmath"]
# The tutorial and the worked examples run at each build. A summary repeats its fit's warnings.
nb_execution_mode, nb_execution_timeout, nb_execution_raise_on_error = "force", 600, True
nb_output_stderr, nb_merge_streams = "remove", True
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "inherited-members": "ABC,float"}
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_theme, html_title = "furo", project
html_theme_options = {"light_css_variables": {"code-font-size": "72%"}}  # fits 100 columns
