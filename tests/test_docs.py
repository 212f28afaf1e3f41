"""The code in the README, the docs and the examples runs, and their links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def code_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if code_blocks(page)])
def test_the_code_on_a_page_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "page"}
    for block in code_blocks(PAGES[name]):
        exec(compile(block, name, "exec"), namespace)
    assert "pdc" in namespace


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_files(name):
    page = PAGES[name]
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("demo.py", r"0 +0\.1(39|40)\d+ +0\.14000"),
        ("paper/beta_sum.py", r"(means \[0\.33\d* +0\.33\d* +0\.33\d* *\]\n.*){2}"),
        ("paper/borel_paradox.py", r"V² = 0\.(49|50|51)\n.*V² = (0\.99|1\.00|1\.01)"),
        ("paper/exponential_sum.py", r"total +50: mean shares \[0\.97"),
        ("paper/uniform_spacings.py", r"(correlation -0\.3[23]\d.*\n.*){2}"),
    ],
)
def test_an_example_prints_the_right_answer(script, expected, capsys):
    runpy.run_path(str(ROOT / "examples" / script))
    assert re.search(expected, capsys.readouterr().out)
