"""The site: sphinx-build -W -c docs . build/site"""

import cbf_env

project, release, copyright = "cbf-env", cbf_env.__version__, "The cbf-env developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, include_patterns = "index", ["index.rst", "CHANGELOG.md", "docs/**"]
html_theme, html_title = "furo", f"cbf-env {release}"
html_static_path, html_css_files = ["static"], ["site.css"]
myst_heading_anchors, myst_enable_extensions = 3, ["html_image"]
nb_execution_mode = "off"  # the tests run the tutorial
default_role = "code"
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_numpy_docstring, napoleon_use_ivar = False, True
toc_object_entries_show_parents = "hide"


def keep_first_colon(app, what, name, obj, options, lines):
    """Napoleon takes all before an attribute's first colon for its type, so this gives none."""
    if what in ("attribute", "property") and lines:
        lines[0] = f": {lines[0]}"


def setup(app):
    app.connect("autodoc-process-docstring", keep_first_colon, priority=400)
