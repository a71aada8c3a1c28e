"""MkDocs hooks, which make the site from pages that are written to be read on a code host."""

import re
from pathlib import Path

from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

import abcframe.testing

DOCS = Path(__file__).parent
INTERNAL = {
    "Run": "record entries parameters sample model constraints prior_draws",
    "RunConfig": "context with_context method_name simulates",
}


def on_config(config):
    """List the pages that the navigation lacks."""
    listed = set(re.findall(r"[\w-]+\.md", str(config.nav)))
    if others := sorted({page.name for page in DOCS.glob("*.md")} - listed):
        config.nav.append({"More": others})


def on_files(files, config):
    """Add the README as the home page, each notebook with its stored output, and the API."""
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    made = {"index.md": readme.replace("](docs/", "]("), "api.md": api_reference()}
    for notebook in DOCS.glob("*.ipynb"):
        text, resources = MarkdownExporter().from_filename(notebook, {"unique_key": notebook.stem})
        download = f'\n<a href="{notebook.name}" download>Download this notebook</a>\n'
        made |= {f"{notebook.stem}.md": text + download, **resources["outputs"]}
    for name, content in made.items():
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown, **_):
    """Redirect links, unlink files and folders that the site lacks, and unescape pipes in code."""
    markdown = markdown.replace("](../README.md", "](index.md")
    markdown = re.sub(r"\[([^][]+)\]\((?:\.\./[^)]*|[\w/-]+/)\)", r"\1", markdown)
    markdown = re.sub(r"\]\(([\w-]+)\.ipynb\)", r"](\1.md)", markdown)
    return re.sub(r"(?m)^\|.*", lambda row: re.sub(r"`[^`]*`", unescaped, row[0]), markdown)


def unescaped(code):
    return code[0].replace(r"\|", "|")


def api_reference():
    lines = [
        "# API reference",
        "Every public name. [From Python](python.md) and [Plugins](plugins.md) show them in use.",
    ]
    first = ["infer", "run", "load", "Run", "Runs", "sample"]
    sections = {
        "Inference": (abcframe, first),
        "Types and plugins": (abcframe, [name for name in abcframe.__all__ if name not in first]),
        "Testing a plugin": (abcframe.testing, abcframe.testing.__all__),
    }
    for title, (module, names) in sections.items():
        lines += [f"## {title}", *(f"::: {module.__name__}.{name}" for name in names)]
    return "\n\n".join(line + options(line.removeprefix("::: abcframe.")) for line in lines)


def options(name):
    """Leave out the attributes that only abcframe's own modules use."""
    if name not in INTERNAL:
        return ""
    filters = f"filters: ['!^_', '!^({'|'.join(INTERNAL[name].split())})$']"
    return f"\n    options:\n      inherited_members: {name == 'Run'}\n      {filters}"
