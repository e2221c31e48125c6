"""Runs the examples of a manual page. A ``text`` block right after a ``python`` one is its output.

python tests/tools/manual.py     # rewrite those outputs, and the figures that the examples save
"""

import contextlib
import io
import re
import shutil
import tempfile
import textwrap
import warnings
from pathlib import Path

from isoinverse import AssumptionWarning, RangeWarning

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "vignettes").glob("*.md"))]
EXAMPLE = re.compile(r"(```python\n(.*?)```\n)(\n```text\n.*?```\n)?", re.DOTALL)


def _show(message, category, *_):
    print(textwrap.fill(f"{category.__name__}: {message}", 78, subsequent_indent="    "))


def rendered(page, folder):
    """The page with the output that its examples give now. Files are saved in ``folder``."""
    names = {"__name__": "example"}

    def run(match):
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.simplefilter("always", AssumptionWarning)
            warnings.simplefilter("always", RangeWarning)
            warnings.showwarning = _show
            exec(compile(match[2], str(page), "exec"), names)
        output = "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())
        return match[1] + (f"\n```text\n{output}```\n" if output else "")

    with contextlib.chdir(folder):
        return EXAMPLE.sub(run, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for page in PAGES:
        with tempfile.TemporaryDirectory() as folder:
            page.write_text(rendered(page, folder), encoding="utf-8")
            for figure in Path(folder).glob("*.png"):
                shutil.copy(figure, ROOT / "vignettes" / "figures")
