"""The snippets of each release's manual run unchanged. The pages under VERSION/docs are copies, never to be edited."""

import pytest
from snippets import RELEASED_PAGES, blocks, run_blocks


def test_every_released_page_has_snippets():
    assert {page.name for page in RELEASED_PAGES if blocks(page)} >= {"commands.md", "own-model.md", "python.md"}


@pytest.mark.parametrize("page", RELEASED_PAGES, ids=lambda page: f"{page.parents[1].name}-{page.name}")
def test_the_snippets_of_a_released_page_run(page, tmp_path, monkeypatch):
    run_blocks(page, tmp_path, monkeypatch)
