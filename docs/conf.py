"""Sphinx's settings. The reference comes from the docstrings, the commands and the jobs' schema."""

from docutils import nodes
from docutils.parsers.rst import Directive
from typer.main import get_command

from raysopt.cli import app
from raysopt.registry import known, settings_of
from raysopt.spec.job import Study, every_kind
from raysopt.spec.schema import job_schema
from raysopt.version import __version__

project, release = "raysopt", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme = "furo"
html_show_copyright = False


def section(title, *children):
    return nodes.section("", nodes.title(text=title), *children, ids=[nodes.make_id(title)])


def definitions(rows):
    """A list of names, each with its meaning and any default."""
    items = nodes.definition_list()
    for name, default, meaning in rows:
        if default not in (None, "none", "", [], {}):
            meaning += f" Default: {default}."
        term = nodes.term("", "", nodes.literal(text=name))
        items += nodes.definition_list_item(
            "", term, nodes.definition("", nodes.paragraph(text=meaning))
        )
    return items


class Commands(Directive):
    """Each command's help, as `raysopt COMMAND --help` prints it."""

    def run(self):
        program = get_command(app)
        top = program.context_class(program, info_name="raysopt", terminal_width=88)
        contexts = [
            command.context_class(command, parent=top, info_name=name)
            for name, command in program.commands.items()
        ]
        return [
            section(c.command_path, nodes.literal_block(text=c.get_help(), language="text"))
            for c in (top, *contexts)
        ]


class JobKeys(Directive):
    def run(self):
        schema = job_schema()
        parts = {
            "Every job": Study.model_json_schema(),
            **{f"Kind {kind}": self.own_keys(keys) for kind, keys in every_kind().items()},
            "A problem": schema["$defs"]["ProblemEntry"],
            "A solver": schema["$defs"]["SolverEntry"],
            "Under slurm": schema["$defs"]["Slurm"],
        }
        return [section(title, self.keys(part)) for title, part in parts.items()]

    def own_keys(self, kind):
        keys = kind.model_json_schema()["properties"]
        return {"properties": {k: v for k, v in keys.items() if k not in Study.model_fields}}

    def keys(self, part):
        return definitions(
            (key, form.get("default"), form["description"])
            for key, form in part["properties"].items()
            if "description" in form
        )


class SolverSettings(Directive):
    def run(self):
        solvers = {name: settings_of(entry.load()) for name, entry in known("solvers").items()}
        return [
            section(name, definitions((key, *about) for key, about in settings.items()))
            for name, settings in solvers.items()
        ]


def setup(sphinx):
    sphinx.add_directive("commands", Commands)
    sphinx.add_directive("job-keys", JobKeys)
    sphinx.add_directive("solver-settings", SolverSettings)
