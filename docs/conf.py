"""Sphinx's settings, and a directive that lists the accessor's methods as a user calls them."""

import inspect

import xarray as xr
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.ext.napoleon import NumpyDocstring
from sphinx.util.docutils import SphinxDirective

import xwindgen

project = "xwindgen"
author = copyright = "The xwindgen developers"
release = xwindgen.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinxarg.ext",
]
myst_heading_anchors = 3
smartquotes = False  # it would turn the two hyphens of a flag into a dash
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_param = napoleon_use_rtype = False
nitpick_ignore = [("py:exc", "FileExistsError")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"xwindgen {release}"
html_static_path = ["style"]
html_css_files = ["manual.css"]
html_copy_source = False


class Accessor(SphinxDirective):
    """``accessor:: Dataset`` documents all the methods of ``Dataset.weathergen``."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        owner, lines = self.arguments[0], []
        accessor = getattr(xr, owner).weathergen
        names = (name for base in accessor.__mro__ for name in vars(base) if name[0] != "_")
        for name in dict.fromkeys(names):
            method = getattr(accessor, name)
            text = NumpyDocstring(inspect.getdoc(method), self.config).lines()
            lines += [f".. py:method:: {owner}.weathergen.{name}{_signature(method)}", ""]
            lines += [*(f"   {line}" for line in text), ""]
        return self.parse_text_to_nodes("\n".join(lines))


def _signature(method: object) -> inspect.Signature:
    parameters = list(inspect.signature(method).parameters.values())[1:]
    return inspect.Signature([p.replace(annotation=p.empty) for p in parameters])


def setup(app: Sphinx) -> None:
    app.add_directive("accessor", Accessor)
