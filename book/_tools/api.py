"""Keep private paths out of the API's pages, and lead old links to the page that now has their entry."""

import json
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.directives import ObjectDescription
from sphinx.domains.python import PythonDomain

_INDEX = "book/api/index"

# The API was once one page, whose address now leads to the index. Its anchors for results began with a private path.
_FORWARD = """{{
  const pages = {pages};
  const anchor = location.hash.slice(1).replace(/^.*[.]_[^A-Z]*/, "");
  if (Object.hasOwn(pages, anchor)) location.replace(`${{pages[anchor]}}#${{anchor}}`);
}}"""


class _PublicEntry(ObjectDescription[tuple[str, str]]):
    """An entry that is listed under its public name, or under its bare name if it has no public one."""

    def run(self) -> list[nodes.Node]:
        # Autodoc gives the path at which a class is defined as a second name for it.
        self.options.pop("canonical", None)
        if "._" in self.options.get("module", ""):
            self.options["module"] = ""
            # The general index would call a class without a module "built-in".
            self.options["no-index-entry"] = None
        return super().run()


def hide_private_paths(app: Sphinx, config: Config) -> None:
    # Napoleon would give some parameters the types of the attributes of the same name, with their full paths.
    config.napoleon_attr_annotations = False
    for kind in "class", "exception", "method", "property", "attribute":
        standard = PythonDomain.directives[kind]
        public = type(standard.__name__, (_PublicEntry, standard), {})
        app.add_directive_to_domain("py", kind, public, override=True)


def forward_old_links(app: Sphinx, page: str, *_: Any) -> None:
    if page != _INDEX:
        return
    entries = app.env.domaindata["py"]["objects"].values()
    pages = {entry.node_id: app.builder.get_relative_uri(_INDEX, entry.docname) for entry in entries}
    app.add_js_file(None, body=_FORWARD.format(pages=json.dumps(pages, sort_keys=True)))
