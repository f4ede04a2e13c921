"""Redraw the committed pictures: `python docs/pictures.py [name ...]`.

They are the DRAWINGS of the guide, the top of a report, and a thumbnail for each example. This
needs Chromium or Chrome, on the PATH or named by BROWSER_PATH. Building the manual does not.
"""

import argparse
import contextlib
import io
import os
import runpy
import shutil
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import plotly.graph_objects as go
from _ext.drawings import DRAWINGS, report
from _ext.figures import THUMBNAILS, Collector
from _ext.inventory import EXAMPLES, SHORT_RUNS
from PIL import Image

IMAGES = Path(__file__).parent / "images"
BROWSERS = ["chromium", "chromium-browser", "google-chrome", "chrome"]
FLAGS = [
    "--headless",
    "--hide-scrollbars",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def write_png(figure, path, width=900, height=420, scale=1.5):
    page = go.Figure(figure).update_layout(width=width, height=height)
    body = page.to_html(full_html=False, config={"staticPlot": True})
    photograph(body, path, width, height, scale)


def write_thumbnail(example, path):
    """An example's first figure without its small print."""
    shortened = SHORT_RUNS.get(example.stem, [])
    with (
        mock.patch("sys.argv", [str(example), *shortened]),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        runpy.run_path(str(example), run_name="__main__")
    shown = Collector.take() or [DRAWINGS["forecasts"]()]  # The first backtest only prints.
    figure = go.Figure(shown[0]).update_xaxes(title=None).update_yaxes(title=None)
    figure.update_layout(
        title=None, showlegend=False, margin=dict.fromkeys("lrtb", 10), font_size=9
    )
    write_png(figure.update_annotations(visible=False), path, 320, 224, 1.25)


def photograph(body, path, width, height, scale):
    browser = os.environ.get("BROWSER_PATH") or next(filter(None, map(shutil.which, BROWSERS)), "")
    if not browser:
        raise SystemExit(f"Found none of {BROWSERS}. Install one, or set BROWSER_PATH.")
    with tempfile.TemporaryDirectory() as folder:
        page, shot = Path(folder, "page.html"), Path(folder, "shot.png")
        page.write_text(f'<meta charset="utf-8"><body style="margin:0">{body}', encoding="utf-8")
        command = [
            browser,
            *FLAGS,
            f"--user-data-dir={folder}/profile",
            f"--window-size={width},{height + 200}",  # The window's frame takes some of it.
            f"--force-device-scale-factor={scale}",
            f"--screenshot={shot}",
        ]
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            command.append("--no-sandbox")  # Chromium does not start as root without it.
        subprocess.run([*command, page.as_uri()], check=True, capture_output=True, timeout=120)
        with Image.open(shot) as image:
            cropped = image.convert("RGB").crop((0, 0, round(width * scale), round(height * scale)))
    cropped.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def main():
    examples = {example.stem: example for example in EXAMPLES}
    known = [*DRAWINGS, "report", *examples]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="pictures or examples; by default, all")
    names = parser.parse_args().names or known
    if unknown := set(names) - set(known):
        parser.error(f"unknown names {sorted(unknown)}; choose from {known}")
    Collector.install()
    for name in names:
        print(name, flush=True)
        if name in DRAWINGS:
            figure = DRAWINGS[name]()
            write_png(figure, IMAGES / f"{name}.png", height=figure.layout.height or 380)
        elif name == "report":
            photograph(report(), IMAGES / "report.png", 724, 704, 1.25)
        else:
            write_thumbnail(examples[name], THUMBNAILS / f"{name}.png")


if __name__ == "__main__":
    main()
