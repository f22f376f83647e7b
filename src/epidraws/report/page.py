"""One self-contained HTML page."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader

from epidraws.core.files import package_versions
from epidraws.core.summaries import format_number

_OPEN_ROWS = 30
_MOST_ROWS = 400


@dataclass
class Section:
    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)

    def add(self, kind: str, content: Any) -> None:
        """`kind` is "heading", "text", "warning", "code" or "list"."""
        if content:
            self.blocks.append({"kind": kind, "content": content})

    def table(self, table: pd.DataFrame, caption: str, headline: bool = False) -> None:
        shown = table.head(_MOST_ROWS)
        shown = shown.loc[:, [bool(column.map(_cell).any()) for _, column in shown.items()]]
        if len(table) > len(shown):
            caption += f" (the first {len(shown)} of {len(table):,} rows)"
        numeric = [pd.api.types.is_numeric_dtype(column) for _, column in shown.items()]
        self.blocks.append(
            {
                "kind": "table",
                "caption": caption,
                "open": headline or len(shown) <= _OPEN_ROWS,
                "columns": [str(name).replace("_", " ") for name in shown.columns],
                "numeric": numeric,
                "rows": [[_cell(value) for value in row] for row in shown.itertuples(index=False)],
            }
        )

    def figure(self, figure: Any, caption: str, folded: bool = False) -> None:
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=120)
        self.blocks.append(
            {
                "kind": "figure",
                "caption": caption,
                "open": not folded,
                "width": round(figure.get_figwidth() * 96),
                "content": base64.b64encode(buffer.getvalue()).decode(),
            }
        )


def _cell(value: Any) -> str:
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return format_number(value)
    return str(value)


def write_page(
    path: Path, title: str, lead: str, warnings: Sequence[str], sections: Sequence[Section]
) -> None:
    environment = Environment(loader=PackageLoader("epidraws.report", "."), autoescape=True)
    page = environment.get_template("page.html").render(
        title=title,
        lead=lead,
        warnings=[text for text in warnings if text],
        sections=[section for section in sections if section.blocks],
        versions=package_versions(),
    )
    path.write_text(page, encoding="utf-8")
