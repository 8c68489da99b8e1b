"""The manual's Python runs, and every link in it, or to it from the source, leads somewhere."""

import re
from pathlib import Path

import pytest
import yaml

from cbf_safety_filter.settings.assembly import build_filter
from cbf_safety_filter.settings.parameter_file import parse_value
from cbf_safety_filter.settings.parameters import NODE_NAME, Parameters

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCE = ["benchmarks", "cbf_safety_filter", "config", "examples", "launch", "msg", "scripts"]


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """The anchors that GitHub makes of the page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each relative link."""
    found = re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", re.sub(r"`[^`]*`", "", prose(page)))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading_that_exist(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def python_of(page):
    """Its blocks in one, but for those that need a running node or a file that is not shipped."""
    blocks = re.findall(r"(?s)```python\n(.*?)```", page.read_text(encoding="utf-8"))
    return "\n".join(block for block in blocks if not re.search("rclpy|101955bennu", block))


@pytest.mark.parametrize("page", list(filter(python_of, PAGES)), ids=lambda page: page.name)
def test_its_python_runs_as_printed(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(python_of(page), {})


def blocks_with(words):
    """Each block of code in the manual that holds these words."""
    texts = (page.read_text(encoding="utf-8") for page in PAGES)
    blocks = (block for text in texts for block in re.findall(r"(?s)```\w+\n(.*?)```", text))
    return [block for block in blocks if words in block]


def test_the_basilisk_recipe_covers_the_bridges_delay_and_can_be_flown():
    (recipe,) = blocks_with("basilisk_bridge.py")
    values = {name: parse_value(text) for name, text in re.findall(r"-p (\w+):=(\S+)", recipe)}
    del values["use_sim_time"]
    config = build_filter(Parameters.from_mapping(values)).config
    assert abs(config.command_delay - 0.099) <= config.max_jitter


def test_ros2_bag_record_is_given_its_topics_by_flag():
    commands = blocks_with("ros2 bag record")
    assert commands and all("ros2 bag record --topics /" in command for command in commands)


def test_the_lifecycle_manager_waits_for_no_bond():
    (block,) = blocks_with("node_names")
    (manager,) = (section["ros__parameters"] for section in yaml.safe_load(block).values())
    assert manager["node_names"] == [NODE_NAME]
    assert repr(manager["bond_timeout"]) == "0.0"  # Nav2 refuses an integer


def test_the_readme_links_to_every_page():
    readme, *manual = PAGES
    assert manual and {page.resolve() for page in manual} <= {path for path, _ in links(readme)}


def test_every_page_that_the_source_names_exists():
    named = {
        (path, page.decode())
        for folder in SOURCE
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
        for page in re.findall(rb"docs/[\w/-]+\.md", path.read_bytes())
    }
    assert named
    assert [(path, page) for path, page in named if not (ROOT / page).is_file()] == []
