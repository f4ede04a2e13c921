import logging
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

from inventory import SHORT_RUNS

logging.getLogger("skchoquet").setLevel("WARNING")  # The theme turns on every logger.

project = "skchoquet"
copyright = "2026, the skchoquet developers"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
    "figures",
    "links",
    "mathml",
    "reference",
]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = project
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]

default_role = "literal"
smartquotes_action = "De"  # Quotes stay straight: most are Python's.
napoleon_custom_sections = [("Attributes", "params_style")]
strip_signature_backslash = True  # Or Napoleon drops the last character of `weights_`.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autosummary_generate = False
toc_object_entries_show_parents = "hide"

SECTIONS = ["tutorials", "portfolios", "models", "insurance", "papers"]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "backreferences_dir": "gallery/backreferences",
    "subsection_order": [f"../examples/{section}" for section in SECTIONS],
    "within_subsection_order": "FileNameSortKey",
    "filename_pattern": rf"[\\/](?!({'|'.join(SHORT_RUNS)})\.py)\w+\.py$",
    "image_scrapers": ("figures.scrape",),
    "reset_modules": (),
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 1,
}
