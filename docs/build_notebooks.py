"""Runs the notebooks, and stores their output. Usage: python docs/build_notebooks.py [FILE...]"""

import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
# Python gives a warning the path of the kernel's temporary file, and repeats the line of code.
PLACE_OF_WARNING = re.compile(r"^\S+:\d+: (\w+Warning: .*\n)  .*\n", re.MULTILINE)


def run(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    folder = {"metadata": {"path": FOLDER}}
    NotebookClient(notebook, record_timing=False, coalesce_streams=True, resources=folder).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.output_type == "stream":
                output.text = PLACE_OF_WARNING.sub(r"\1", output.text)
    notebook.metadata["language_info"] = {"name": "python"}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for chosen in [Path(name) for name in sys.argv[1:]] or sorted(FOLDER.glob("*.ipynb")):
        run(chosen)
