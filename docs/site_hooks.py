"""Brings the pages that lie outside docs/ into the site, and mends the links between the two."""

import ast
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent


def on_files(files, config):
    """The README becomes the first page, and the examples get an index."""

    def text(name):
        return (ROOT / name).read_text(encoding="utf-8")

    examples = sorted((ROOT / "examples").glob("*.py"))
    listed = [
        f"- [{path.name}]({path.name}): {ast.get_docstring(ast.parse(text(path))).splitlines()[0]}"
        for path in examples
    ]
    pages = {
        "index.md": text("README.md")
        .replace("](docs/", "](")
        .replace("(examples)", "(examples/index.md)"),
        "benchmarks/README.md": text("benchmarks/README.md").replace("](../docs/", "](../"),
        "examples/index.md": "\n".join(["# Examples", "", *listed]),
        "CHANGELOG.md": text("CHANGELOG.md").replace("](docs/", "]("),
        "LICENSE": text("LICENSE"),
    }
    for name, content in (pages | {f"examples/{p.name}": text(p) for p in examples}).items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, page, **_):
    """In the site, those pages stand beside the others."""
    return markdown if "/" in page.file.src_uri else markdown.replace("](../", "](")
