"""Every example in the README and the manual runs, page by page, in an empty folder."""

import re
import shlex
import tomllib
from pathlib import Path

import matplotlib
import pytest

import sojourn as sj
from sojourn.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)

matplotlib.use("Agg")


def run_commands(script, capsys):
    for line in script.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["sojourn"]:
            words, target = (words[:-2], words[-1]) if ">" in words else (words, None)
            capsys.readouterr()
            assert main(words[1:]) == 0, f"{line}\n{capsys.readouterr().err}"
            if target:
                Path(target).write_text(capsys.readouterr().out, "utf-8")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for language, title, code in BLOCK.findall(page.read_text("utf-8")):
        if title:
            Path(title).write_text(code, "utf-8")
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "sh":
            run_commands(code, capsys)
        elif language == "toml" and "model" in (keys := tomllib.loads(code)):
            assert sj.from_dict(keys).solve().to_dict(distributions=False)["model"] == keys["model"]


def test_the_api_page_lists_every_name():
    text = "".join((ROOT / "docs/reference" / name).read_text("utf-8") for name in ("api.md", "results.md"))
    assert [name for name in sj.__all__ if not re.search(rf"[`.]{name}`", text)] == []
