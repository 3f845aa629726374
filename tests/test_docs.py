"""Every command and snippet in the manual runs, page by page and in order, and every link leads somewhere."""

import re

import pytest
from snippets import RELEASED_PAGES, ROOT, blocks, run_blocks

import ocp

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def has_new_blocks(page):
    """Whether the page has anything to run that the compatibility tests do not run, in the same order."""
    own = blocks(page)
    return not any(blocks(released)[: len(own)] == own for released in RELEASED_PAGES)


@pytest.mark.parametrize("page", [page for page in PAGES if has_new_blocks(page)], ids=lambda page: page.name)
def test_the_blocks_of_a_page_run(page, tmp_path, monkeypatch):
    run_blocks(page, tmp_path, monkeypatch)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_pages_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_public_name_and_every_check_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in ocp.__all__ if f"`{name}" not in manual and f"ocp.{name}" not in manual] == []
    method = (ROOT / "docs" / "method.md").read_text()
    checks = ocp.solve(ocp.load(ROOT / "scenarios" / "two_country.yaml")).checks
    assert [name for name in checks if f"| `{name}` |" not in method] == []
