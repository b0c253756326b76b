"""Show a notebook's findings, tables and figures, and save them in the run folder."""

from base64 import b64encode
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from IPython.display import display

from ceqte.display.summary import diagnostics_html, diagnostics_text
from ceqte.display.table import Table
from ceqte.display.text import to_csv, to_html

if TYPE_CHECKING:
    from ceqte.display.style import Figure


class Page:
    """Every text is shown as it is, never as markup.

    Each table and figure is labelled in its output's metadata, under ``ceqte``, from which the
    runner lists what each notebook made.
    """

    def __init__(self, out: str | Path) -> None:
        self.folder = Path(out)

    def say(self, text: str) -> None:
        _show(f'<p class="finding">{to_html(text)}</p>', text)

    def alert(self, text: str) -> None:
        """A finding that no reader may miss. The report repeats it at the very top."""
        _show(f'<p class="alert"><strong>{to_html(text)}</strong></p>', text, alert=text)

    def warnings(self, diagnostics: pd.DataFrame) -> None:
        """List the diagnostics, and save them as ``tables/diagnostics.csv``."""
        to_csv(diagnostics, self._path("tables/diagnostics.csv"))
        _show(
            diagnostics_html(diagnostics),
            diagnostics_text(diagnostics),
            file="tables/diagnostics.csv",
            caption="Warnings",
        )

    def table(
        self,
        name: str,
        frame: pd.DataFrame,
        caption: str,
        shown: Table | pd.DataFrame | None = None,
        folded: bool = False,
    ) -> None:
        """Save ``frame`` as CSV. Show ``shown``, or else the frame, and save that as LaTeX."""
        table = shown if isinstance(shown, Table) else Table.of(frame if shown is None else shown)
        to_csv(frame, self._path(f"tables/{name}.csv"))
        self._path(f"tables/{name}.tex").write_text(table.latex(), encoding="utf-8")
        heading, body = to_html(caption), table.html()
        html = (
            f'<details class="table"><summary>{heading}</summary>{body}</details>'
            if folded
            else f'<div class="table"><p class="caption">{heading}</p>{body}</div>'
        )
        _show(html, f"{caption}\n{table.text()}", file=f"tables/{name}.csv", caption=caption)

    def figure(self, name: str, figure: "Figure", caption: str) -> None:
        png = figure.png()
        self._path(f"figures/{name}.png").write_bytes(png)
        # The layout is settled by now, and working it out again would double the time.
        figure.set_layout_engine("none")
        figure.savefig(self._path(f"figures/{name}.pdf"), metadata={"CreationDate": None})
        image = f"data:image/png;base64,{b64encode(png).decode()}"
        html = (
            f'<figure><img src="{image}" alt="{name.replace("_", " ")}" style="max-width:100%">'
            f"<figcaption>{to_html(caption)}</figcaption></figure>"
        )
        _show(html, caption, file=f"figures/{name}.pdf", caption=caption)

    def _path(self, name: str) -> Path:
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path


def _show(html: str, text: str, **about: Any) -> None:
    display({"text/html": html, "text/plain": text}, raw=True, metadata={"ceqte": about})
