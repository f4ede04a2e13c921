"""Show the examples' Plotly figures in the gallery, with neither a browser nor a network."""

import shutil
import textwrap
from pathlib import Path

import plotly.io as pio
from plotly.io.base_renderers import ExternalRenderer
from plotly.offline import get_plotlyjs

THUMBNAILS = Path(__file__).parents[1] / "thumbnails"


class Collector(ExternalRenderer):
    """A Plotly renderer that keeps what `show()` is called on."""

    figures = []  # noqa: RUF012 - Plotly renders with a copy, so they are kept on the class.

    def render(self, figure):
        self.figures.append(figure)

    @classmethod
    def take(cls):
        taken, cls.figures = cls.figures, []
        return taken

    @classmethod
    def install(cls):
        pio.renderers["collector"] = cls()
        pio.templates["manual"] = {"layout": {"margin": {"l": 70, "r": 30, "t": 60, "b": 60}}}
        pio.renderers.default, pio.templates.default = "collector", "plotly_white+manual"


def setup(app):
    Collector.install()
    app.connect("builder-inited", place_thumbnails, priority=600)  # After the gallery is written.
    app.connect("html-page-context", load_plotly)
    app.connect("build-finished", write_plotly)


def scrape(block, block_vars, gallery_conf):
    """The reStructuredText for the figures that an example's last block showed."""
    options = {"include_plotlyjs": False, "full_html": False, "default_height": "460px"}
    divs = (pio.to_html(f, config={"displaylogo": False}, **options) for f in Collector.take())
    return "".join(f"\n.. raw:: html\n\n{textwrap.indent(div, '    ')}\n\n" for div in divs)


def place_thumbnails(app):
    for placeholder in Path(app.srcdir, "gallery").rglob("sphx_glr_*_thumb.png"):
        name = placeholder.name.removeprefix("sphx_glr_").removesuffix("_thumb.png")
        if (picture := THUMBNAILS / f"{name}.png").exists():
            shutil.copyfile(picture, placeholder)


def load_plotly(app, page_name, template, context, doctree):
    if "plotly-graph-div" in context.get("body", ""):
        # Themes put their scripts last, but each figure calls Plotly where it stands.
        script = context["pathto"]("_static/plotly.min.js", True)
        context["body"] = f'<script src="{script}"></script>{context["body"]}'


def write_plotly(app, error):
    if error is None and app.builder.format == "html":
        Path(app.outdir, "_static", "plotly.min.js").write_text(get_plotlyjs(), encoding="utf-8")
