"""For MkDocs: runs each page's examples, and shows what they print and draw.

The pages at the root of the repository join the site too.
"""

import base64
import contextlib
import io
import os
import re
import tempfile
import warnings
from pathlib import Path

import matplotlib
from matplotlib import pyplot
from mkdocs.structure.files import File

from fastsim import DataWarning, NoSignalWarning

ROOT = Path(__file__).resolve().parent.parent
FROM_ROOT = {"index.md": "README.md"} | {name: name for name in ("CHANGELOG.md", "CONTRIBUTING.md")}
EXAMPLE = re.compile(r"^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)

matplotlib.use("Agg")
matplotlib.rcParams.update({"figure.figsize": (6.4, 3.8), "savefig.bbox": "tight"})


def on_files(files, config):
    for name, source in FROM_ROOT.items():
        text = (ROOT / source).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown, page, **_):
    """A page's examples share their names, and an empty folder."""
    names, before = {"__name__": "example"}, Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            return EXAMPLE.sub(lambda found: found[0] + _run(found[1], page, names), markdown)
        finally:
            os.chdir(before)


def _run(code, page, names):
    """A warning that is meant for the user is shown. Any that means a fault ends the build."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("error", RuntimeWarning)
        exec(compile(code, page.file.src_uri, "exec"), names)
    ours = (each for each in caught if each.category in (DataWarning, NoSignalWarning))
    text = (
        "".join(f"{each.category.__name__}: {each.message}\n" for each in ours) + printed.getvalue()
    )
    shown = f"\n\n```{{.text .output .no-copy}}\n{text}```" if text else ""
    return shown + "".join(map(_picture, pyplot.get_fignums()))


def _picture(number):
    pyplot.figure(number).savefig(picture := io.BytesIO(), format="png", dpi=100)
    pyplot.close(number)
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f"\n\n![What the example draws](data:image/png;base64,{encoded})"
