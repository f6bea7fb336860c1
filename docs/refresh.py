"""Run the examples of the manual, and renew what it shows: `python docs/refresh.py [PAGE ...]`.

What a block of Python prints follows it on the page. A picture that it saves goes to `figures`, if
the page shows one of that name.
"""

import io
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from pathlib import Path

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
_HEAD = '\n```text title="Output"\n'
_EXAMPLE = re.compile(rf"^```python\n(.*?)^```\n(?:{_HEAD}(.*?)^```\n)?", re.DOTALL | re.MULTILINE)


def run(page: Path, folder: Path) -> Iterator[tuple[str, str, str]]:
    """Each example's code, what the page says that it prints, and what it does print."""
    shutil.copytree(DOCS / "examples", folder / "docs/examples")
    names = {"__name__": "example"}
    for code, shown in _EXAMPLE.findall(page.read_text()):
        with chdir(folder), redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, page.name, "exec"), names)
        yield code, shown, printed.getvalue()


def refresh(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        blocks = [
            f"```python\n{code}```\n" + f"{_HEAD}{printed}```\n" * bool(printed)
            for code, _, printed in run(page, Path(folder))
        ]
        text = _EXAMPLE.sub(lambda _: blocks.pop(0), page.read_text())
        for picture in Path(folder).glob("*.png"):
            if f"(figures/{picture.name})" in text:
                shutil.copy(picture, DOCS / "figures")
    page.write_text(text)


if __name__ == "__main__":
    for each in map(Path, sys.argv[1:] or PAGES):
        refresh(each)
