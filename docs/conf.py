import trap_core

project = "TraP"
author = copyright = "the TraP developers"
release = trap_core.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
exclude_patterns = ["_build"]
html_theme = "furo"
