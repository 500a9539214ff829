"""The site: sphinx-build -W -c docs . build/site"""

import cbf_env

project, release, copyright = "cbf-env", cbf_env.__version__, "the cbf-env authors"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, include_patterns = "index", ["index.rst", "docs/**"]
html_theme, html_title = "furo", f"cbf-env {release}"
html_static_path, html_css_files = ["static"], ["site.css"]
myst_heading_anchors, myst_enable_extensions = 3, ["html_image"]
nb_execution_mode = "off"  # the tests run the tutorial
default_role = "code"
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_use_ivar, toc_object_entries_show_parents = True, "hide"
