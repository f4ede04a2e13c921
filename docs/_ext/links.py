"""Link each public name that stands in `code` to its page."""

import re

from docutils import nodes
from inventory import public_objects
from sphinx.addnodes import desc_signature, pending_xref

NAME = re.compile(r"(?:[a-z_]+\.)*(\w+)(?:[.(].*)?")
NO_LINK_INSIDE = (nodes.reference, nodes.title, pending_xref, desc_signature)


def setup(app):
    app.connect("doctree-read", link_names)


def link_names(app, doctree):
    modules = {name: module for module, objects in public_objects().items() for name in objects}
    for code in list(doctree.findall(nodes.literal)):
        found = NAME.fullmatch(code.astext())
        if found and found[1] in modules and not is_inside(code, NO_LINK_INSIDE):
            target = f"{modules[found[1]]}.{found[1]}"
            link = pending_xref("", refdomain="py", reftype="obj", reftarget=target)
            code.replace_self(link)
            link += code


def is_inside(node, kinds):
    return node is not None and (isinstance(node, kinds) or is_inside(node.parent, kinds))
