"""Write a page for each public object, and list them all at the end of api.md."""

import inspect
import os
from pathlib import Path

from inventory import examples_using, public_objects
from parameters import inherited

FOLDER = "reference"
INHERITED = ["fit", "partial_fit", "predict"]


def setup(app):
    app.connect("builder-inited", write_pages)
    app.connect("autodoc-process-docstring", avoid_colons, priority=400)  # Before Napoleon.
    app.connect("autodoc-process-docstring", add_inherited, priority=400)
    app.connect("source-read", append_tables)
    app.connect("env-get-outdated", lambda *_: ["api"])


def write_pages(app):
    folder = Path(app.srcdir, FOLDER)
    folder.mkdir(exist_ok=True)
    pages = {}
    for module, objects in public_objects().items():
        for name, value in objects.items():
            # On macOS and Windows, `Consensus` and `consensus` would be one file.
            stem = f"{module}.{name}" + "-class" * (name[0].isupper() and name.lower() in objects)
            app.config.autosummary_filename_map[f"{module}.{name}"] = stem
            pages[folder / f"{stem}.rst"] = page(module, name, value, app.srcdir)
    for stale in set(folder.iterdir()) - set(pages):
        stale.unlink()
    for path, text in pages.items():
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            path.write_text(text, encoding="utf-8")


def page(module, name, value, source_folder):
    lines = [name, "=" * len(name), ""]
    if inspect.isclass(value):
        lines.append(f".. autoclass:: {module}.{name}")
        if shown := members(value):
            lines.append(f"   :members: {', '.join(shown)}")
    else:
        lines.append(f".. autofunction:: {module}.{name}")
    if examples := examples_using(value):
        lines += ["", ".. rubric:: In the gallery", "", ".. minigallery::", ""]
        lines += [f"   {os.path.relpath(path, source_folder)}" for path in examples]
    return "\n".join(lines) + "\n"


def members(cls):
    """Our own methods and properties, and the few of skfolio's that every user calls."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("skchoquet")]
    names = [name for name in INHERITED if hasattr(cls, name)]
    for base in ours:
        for name, member in vars(base).items():
            is_public = name == "__call__" or not name.startswith(("_", "set_", "get_metadata"))
            if is_public and (inspect.isroutine(member) or isinstance(member, property)):
                names.append(name)
    return list(dict.fromkeys(names))


def avoid_colons(app, what, name, value, options, lines):
    """Napoleon reads whatever precedes a property's first colon as its type."""
    if what == "property" and lines:
        lines[0] = lines[0].replace(": ", " — ")


def add_inherited(app, what, name, value, options, lines):
    if what == "class" and (entries := inherited(value)):
        heading = ["", ".. rubric:: Parameters shared with other optimisers", ""]
        credit = ["Those that skfolio's optimisers also have are in the words of its manual.", ""]
        section = ["Parameters", "----------", *"\n".join(entries.values()).split("\n"), ""]
        lines += ["", "", *heading, *credit, *section]


def append_tables(app, page_name, source):
    if page_name != "api":
        return
    for module, objects in public_objects().items():
        entries = "".join(f"   ~{module}.{name}\n" for name in sorted(objects, key=str.lower))
        table = f".. autosummary::\n   :toctree: {FOLDER}\n   :signatures: none\n\n{entries}"
        source[0] += f"\n## {module}\n\n```{{eval-rst}}\n{table}```\n"
