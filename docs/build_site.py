"""Hooks for MkDocs, which bring in the pages that live outside docs/, and the notebooks."""

import base64
import json
import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
# Each file outside docs/, with its page on the site.
PAGE_OF_FILE = {
    "README.md": "index.md",
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
    "data/SOURCES.md": "sources.md",
    **{f"notebooks/{path.name}": f"notebooks/{path.stem}.md" for path in NOTEBOOKS},
}
FILE_OF_PAGE = {page: file for file, page in PAGE_OF_FILE.items()}
LINK = re.compile(r"(?<=\]\()(?!https?:|#)([^)#\s]+)")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for file, page in PAGE_OF_FILE.items():
        text = (ROOT / file).read_text("utf-8")
        if file.endswith(".ipynb"):
            text, images = as_markdown(json.loads(text), Path(file).stem)
            for name, image in images.items():
                files.append(File.generated(config, f"notebooks/{name}", content=image))
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Links are written for the repository's folders, and are turned into the site's."""
    on_site = page.file.src_uri
    in_repository = FILE_OF_PAGE.get(on_site, f"docs/{on_site}")

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(in_repository), link[1]))
        target = PAGE_OF_FILE.get(target, target.removeprefix("docs/"))
        return posixpath.relpath(target, posixpath.dirname(on_site) or ".")

    return LINK.sub(moved, markdown)


def as_markdown(notebook: dict[str, Any], stem: str) -> tuple[str, dict[str, bytes]]:
    """A notebook with its stored output, and its figures by the names of their files."""
    blocks, images = [], {}
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        blocks.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        for output in cell.get("outputs", []):
            shown = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
            if "image/png" in shown:
                name = f"{stem}-{len(images) + 1}.png"
                images[name] = base64.b64decode(shown["image/png"])
                blocks.append(f"![The figure that the code above draws]({name})")
            elif "text/html" in shown:
                html = re.sub(r"<style.*?</style>", "", shown["text/html"], flags=re.DOTALL)
                blocks.append(f'<div class="output-table">{" ".join(html.split())}</div>')
            else:
                text = shown.get("text/plain") or "".join(output["text"])
                blocks.append(f"```text\n{text.rstrip()}\n```")
    return "\n\n".join(blocks), images
