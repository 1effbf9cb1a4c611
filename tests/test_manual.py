"""The examples in the manual and in the docstrings run as they are written."""

import doctest
import importlib.util
import pkgutil
import re
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from PIL import Image

import restore
from restore.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "models/README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)
MODULES = [
    each.name for each in pkgutil.walk_packages(restore.__path__, "restore.") if "__main__" not in each.name
]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """A folder with samples in data/, weights in models/, and two small blurred pictures in photos/."""
    shutil.copytree(ROOT / "data", tmp_path / "data", ignore=shutil.ignore_patterns("*.restored.*"))
    shutil.copytree(ROOT / "models", tmp_path / "models")
    (tmp_path / "photos").mkdir()
    shaken = Image.open(ROOT / "data/shaken.png")
    for name, left in (("left.png", 20), ("right.jpg", 110)):
        shaken.crop((left, 10, left + 96, 106)).save(tmp_path / "photos" / name)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_run(page):
    namespace = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            continue
        for line in code.replace("\\\n", "").splitlines():
            if line.startswith(("restore ", "./run deblur ")):
                result = CliRunner().invoke(main, shlex.split(line, comments=True)[1:])
                assert result.exit_code == 0, f"{line}\n{result.output}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


@pytest.mark.parametrize(
    "name", [name for name in MODULES if ">>>" in Path(importlib.util.find_spec(name).origin).read_text()]
)
def test_docstrings(name):
    outcome = doctest.testmod(importlib.import_module(name))
    assert outcome.attempted and not outcome.failed
