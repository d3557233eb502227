"""Writes the reference pages and the JSON Schema from the code: ``python -m docs.generate``."""

import json
import re
from pathlib import Path

import hsipipe
from hsipipe.cli.commands import app
from hsipipe.cli.options import AreaOptions, RunOptions, SceneOptions
from hsipipe.core.arguments import all_options, parameters
from hsipipe.io.readers import READERS
from hsipipe.pipeline.catalogue import STEPS
from hsipipe.pipeline.reference import pipeline_schema
from hsipipe.plotting.accessor import Accessor

DOCS = Path(__file__).parent
MADE = "<!-- Made from the code by `python -m docs.generate`. Do not edit. -->"
# The flags of these dataclasses are listed once, not under each command that takes them.
SHARED_FLAGS = {AreaOptions: "Choosing the area", SceneOptions: "Reading the scene", RunOptions: "Running"}

YAML_START = """\
# YAML reference

Every key of a pipeline. [Pipelines](pipelines.md) says how steps find their data, and how to run many scenes.

For completion and checks in an editor that uses the YAML language server, save the
[JSON Schema](pipeline.schema.json) with `hsipipe schema > pipeline.schema.json` and start the pipeline with:

```yaml
# yaml-language-server: $schema=pipeline.schema.json
```"""

CLI_START = """\
# Command line

`hsipipe COMMAND --help` prints the same flags, and `hsipipe --version` the version. `cover`, `unmix` and
`fuse` build a [pipeline](pipelines.md) and run it.

| Exit status | Meaning |
| --- | --- |
| 0 | Finished |
| 1 | A failure on the way, such as a full disk |
| 2 | Bad input |
| 130, 143 | Stopped by Ctrl-C, or by SIGTERM. The same command [resumes](resume.md) |"""

API_START = """\
# Python API

Every [public](architecture.md#compatibility) name, after `import hsipipe as hp`. The built manual shows each
one's docstring here, as `help` does in Python."""


def pages():
    """Return the text of each generated file, by its path."""
    schema = pipeline_schema()
    return {
        DOCS / "pipeline.schema.json": json.dumps(schema, indent=1) + "\n",
        DOCS / "yaml.md": "\n\n".join([MADE, *yaml_page(schema["properties"])]) + "\n",
        DOCS / "cli.md": "\n\n".join([MADE, *cli_page()]) + "\n",
        DOCS / "api.md": "\n\n".join([MADE, *api_page()]) + "\n",
        DOCS / "formats.md": with_readers((DOCS / "formats.md").read_text("utf-8")),
    }


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def code(value):
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def meanings(keys):
    return table(["Key", "Meaning"], [[code(name), key["description"]] for name, key in keys.items()])


def yaml_page(sections):
    yield from (YAML_START, "## Sections", meanings(sections))
    yield "## `inputs`"
    yield (
        "An input is a path, a glob, a list of them, or a mapping of these keys. Only `path` is needed. A "
        "[library](libraries.md) takes `classes`, and an [image](formats.md) the others."
    )
    yield meanings(sections["inputs"]["additionalProperties"]["properties"])
    yield "## `steps`"
    yield (
        "Each step is the Python function of that name, and also takes `name`, for its group in the store. "
        "An argument whose values are *data* names an input, an earlier step or a file. Left out, it is "
        "[the latest result that fits](pipelines.md#steps), unless its meaning says otherwise."
    )
    for name, step in sections["steps"]["items"]["anyOf"][0]["properties"].items():
        yield f"### `{name}`"
        yield f"{step['description']} [More](steps/{name}.md)."
        arguments = [key for key in step["properties"] if key != "name"]
        yield table(["Argument", "Values", "Default", "Meaning"], [row(name, step, key) for key in arguments])
    mapping, kinds = sections["cluster"]["anyOf"]
    yield "## `cluster`"
    yield (
        f"The keys are {', '.join(map(code, mapping['properties']))}. `kind` is one of {values(kinds)}. "
        "[Clusters](clusters.md#the-cluster-section) gives each key's meaning, default and flag."
    )


def row(name, step, argument):
    function, key = STEPS[name], step["properties"][argument]
    options = {option: next(iter(takers.values())) for option, takers in all_options(function).items()}
    parameter = (options | parameters(function)).get(argument)
    kinds = f"data: {', '.join(parameter.data.kinds)}" if parameter and parameter.data else values(key)
    unset = "required" if argument in step.get("required", ()) else ""
    return [code(argument), kinds, code(key["default"]) if "default" in key else unset, key["description"]]


def values(key):
    if "anyOf" in key:
        return " or ".join(dict.fromkeys(values(each) for each in key["anyOf"] if each.get("type") != "null"))
    if "enum" in key or "const" in key:
        return ", ".join(code(each) for each in key.get("enum") or [key["const"]] if each is not None)
    signs = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
    bounds = [f"{sign} {key[name]:g}" for name, sign in signs.items() if name in key and key[name] < 2**63]
    kind = {"array": "list", "object": "mapping", "string": "text"}.get(key["type"], key["type"])
    return f"{kind} {', '.join(bounds)}".strip()


def cli_page():
    yield CLI_START
    shared = {}
    for name in (name for name in app if not name.startswith("-")):
        arguments = [
            each for each in app[name].assemble_argument_collection(parse_docstring=True) if each.show
        ]
        groups = {
            title: [each for each in arguments if each.keys and hasattr(options, each.keys[-1])]
            for options, title in SHARED_FLAGS.items()
        }
        own = [each for each in arguments if not any(each in members for members in groups.values())]
        needed = [usage(each) for each in own if each.required]
        yield f"## `{name}`"
        yield app[name].default_command.__doc__.splitlines()[0]
        yield f"```text\n{' '.join(['hsipipe', name, *needed])}\n```"
        if own:
            yield flags(own)
        titles = []
        for title, members in groups.items():
            if members:
                shared[title] = members
                titles.append(link(title.lower(), title))
        if titles:
            yield f"It also takes the flags for {', '.join([*titles[:-2], ' and '.join(titles[-2:])])}."
    for title, members in shared.items():
        yield from (f"## {title}", flags(members))


def usage(argument):
    value = argument.field_info.name.upper()
    return f"{argument.name} {value}" if argument.name.startswith("-") else value


def flags(arguments):
    rows = []
    for each in arguments:
        default = each.field_info.default
        shown = "required" if each.required else "" if default is None or default is False else code(default)
        meaning = " ".join((each.parameter.help or "").replace("*", r"\*").split())
        rows.append([", ".join(map(code, each.parameter.name)), shown, meaning])
    return table(["Argument", "Default", "Meaning"], rows)


def api_page():
    yield from (API_START, "## Files, pipelines and errors")
    yield from (f"::: hsipipe.{name}" for name in hsipipe.__all__ if name not in STEPS)
    yield "## Steps"
    for name in STEPS.own:
        yield f"::: hsipipe.{name}"
        yield f"More on `{name}`: [its page](steps/{name}.md), [all its options](yaml.md#{name})."
    for module in (hsipipe.evaluation, hsipipe.extend):
        yield f"## `{module.__name__}`"
        yield module.__doc__.replace("docs/extending.md", "[Extending hsipipe](extending.md)")
        yield from (f"::: {module.__name__}.{name}" for name in module.__all__)
    yield "## The `.hsi` accessor"
    yield "As in `cube.hsi.true_colour()`. [Plots](plots.md) has examples."
    methods = [name for name in vars(Accessor) if not name.startswith("_")]
    yield from (f"::: {Accessor.__module__}.Accessor.{name}" for name in methods)


def with_readers(page):
    """Return the page of formats with the table after its mark made anew."""
    sections = {name: title for title in re.findall(r"^#+ (.*)", page, re.M) for name in title.split(" and ")}
    by_module, rows = {}, []
    for each in READERS.own.values():
        title = sections.get(each.name) or by_module.get(each.module, "Sensor products")
        by_module[each.module] = title
        signs = {
            "its first bytes": each.magic,
            "its HDF5 groups": not each.magic and {".nc", ".h5", ".he5"} & set(each.suffixes),
            "the files in its folder": each.markers or each.members,
        }
        told = ", ".join(sign for sign, known in signs.items() if known)
        rows.append([link(each.name, title), ", ".join(map(code, each.suffixes)), told])
    made = table(["Format", "Its name ends in", "Also told by"], rows)
    return re.sub(rf"(?<={re.escape(MADE)}\n\n)(\|.*\n)+", lambda _: made + "\n", page)


def link(text, heading):
    return f"[{text}](#{heading.lower().replace(' ', '-')})"


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
