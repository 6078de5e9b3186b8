"""The settings with which `make docs` builds the manual as a site."""

import logging

import coblock

logging.getLogger("fontTools").setLevel(logging.WARNING)  # it would list each table of a PDF's font

project, release = "coblock", coblock.__version__
copyright = "The coblock authors"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["examples"]
html_theme = "furo"
html_title = f"coblock {release}"
html_static_path, html_css_files = ["static"], ["wrap.css"]
myst_heading_anchors = 3
smartquotes = False  # it would turn the hyphens of a flag into a dash

add_module_names = False
default_role = "literal"
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "groupwise"
autodoc_inherit_docstrings = False
napoleon_custom_sections = [("Attributes", "params_style")]  # one line may name several
napoleon_use_rtype = False
napoleon_use_param = False
templates_path = ["templates"]

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "write_computation_times": False,
    "download_all_examples": False,
    "ignore_repr_types": r"matplotlib\.axes",
}


def _is_scikit_learns(app, what, name, member, skip, options):
    """Leave out inherited methods, whose docstrings refer to scikit-learn's own manual."""
    function = getattr(member, "fget", member)
    return str(getattr(function, "__module__", "")).startswith("sklearn") or None


def setup(app):
    app.connect("autodoc-skip-member", _is_scikit_learns)
