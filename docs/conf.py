"""Sphinx settings for `make docs`. The site needs no network, to be built or to be read."""

import sys
import tomllib
from pathlib import Path

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS))

project = "heatloop"
author = "The heatloop authors"
copyright = f"2026, {author}"
release = tomllib.loads((DOCS.parent / "pyproject.toml").read_text("utf-8"))["project"]["version"]

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "api_reference",
]

# The pages are plain Markdown, so that they also read well in the repository.
myst_heading_anchors = 4
highlight_language = "text"
smartquotes_action = "D"  # Only dashes. The prime in q' must not become a quotation mark.

# The docstrings are in Google's style, and single backticks in them mean code.
default_role = "code"
napoleon_numpy_docstring = False
napoleon_use_ivar = True
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autosummary_generate = False
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"heatloop {release}"
html_static_path = ["_static"]
html_css_files = ["heatloop.css"]
html_copy_source = False
html_theme_options = {"top_of_page_buttons": []}
