"""The README and the pages under docs/ link only to what exists."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
README = ROOT / "README.md"
PAGES = sorted(ROOT.glob("docs/**/*.md"))


def prose(page):
    return re.sub("```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def links(page):
    """The file and the anchor of each link within the project."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


def leads_on(file, anchor):
    if not anchor or not file.is_file():
        return file.is_file()
    headings = re.findall("^#+ (.*)", prose(file), re.MULTILINE)
    return anchor in (re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings)


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_links_lead_to_files_and_headings_that_exist(page):
    assert [(file, anchor) for file, anchor in links(page) if not leads_on(file, anchor)] == []


def test_the_readme_lists_every_page():
    assert set(PAGES) - {file for file, _ in links(README)} == set()


def test_every_image_is_shown():
    linked = {file for page in (README, *PAGES) for file, _ in links(page)}
    assert set(ROOT.glob("docs/images/*")) - linked == set()
