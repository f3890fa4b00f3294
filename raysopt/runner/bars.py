"""Progress bars, for a terminal and for a notebook."""

import html
import sys
from typing import Any


class TerminalBar:
    def __init__(self, name: str) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        title = TextColumn("{task.description}", markup=False)
        words = TextColumn("{task.fields[words]}", markup=False)
        self._bar = Progress(
            title, BarColumn(), words, console=Console(stderr=True), transient=True
        )
        self._task = self._bar.add_task(name, total=1, words="")
        self._bar.start()

    def update(self, fraction: float, words: str) -> None:
        self._bar.update(self._task, completed=fraction, words=words)

    def close(self) -> None:
        self._bar.stop()


class NotebookBar:
    """An output of the cell that is updated in place. It needs no widgets."""

    def __init__(self, name: str) -> None:
        from IPython.display import display

        self._name = html.escape(name)
        self._output: Any = display({"text/plain": ""}, raw=True, display_id=True)

    def update(self, fraction: float, words: str) -> None:
        bar = f'<progress value="{fraction:.3f}" style="width: 20em"></progress>'
        shown = {"text/html": f"{self._name} {bar} {html.escape(words)}", "text/plain": words}
        self._output.update(shown, raw=True)

    def close(self) -> None:
        self._output.update({"text/plain": ""}, raw=True)


def bar_for(name: str) -> TerminalBar | NotebookBar | None:
    """The bar that suits this process. There is none for a log."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return NotebookBar(name)
    return TerminalBar(name) if sys.stderr.isatty() else None
