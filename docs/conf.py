"""Build the manual with: sphinx-build -W docs build/manual"""

import sys
from pathlib import Path

import msgee

sys.path.insert(0, str(Path(__file__).with_name("extensions")))

project, author, release = "msgee", "The msgee developers", msgee.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "pages", "mathml"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
default_role = "literal"
html_theme, html_title = "furo", f"msgee {release}"
html_math_renderer = "mathml"
html_show_copyright = False
html_static_path, html_css_files = ["extensions/manual.css"], ["manual.css"]
