"""Sphinx settings. The build needs no network."""

from sphinx_gallery.sorting import ExplicitOrder

from mapie_csa import __version__
from mapie_csa.datasets import fetch_nhanes_fish

try:
    fetch_nhanes_fish(download_if_missing=False)
    examples_to_run = r"plot_"
except OSError:
    examples_to_run = r"plot_(?!fish)"

first_examples = (
    *("quickstart", "nhefs", "fish_mercury", "who_benefits", "rule"),
    *("incentives", "sites", "survey", "survival", "lalonde", "mapie_script", "econml"),
)

project = html_title = "mapie-csa"
release = __version__
copyright = "the mapie-csa developers"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["tables.css"]
myst_heading_anchors = 2
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": examples_to_run,
    "within_subsection_order": ExplicitOrder(
        [f"plot_{name}.py" for name in first_examples] + ["*"]
    ),
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
    "capture_repr": (),
}
