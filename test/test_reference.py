"""The reference page, the example settings and the status message stay true to the code."""

import re
from dataclasses import fields
from pathlib import Path

import pytest
import yaml

from cbf_safety_filter import Mode
from cbf_safety_filter.settings.checking import allowed
from cbf_safety_filter.settings.parameter_file import read_parameter_file
from cbf_safety_filter.settings.parameters import NODE_NAME, Parameters
from cbf_safety_filter.supervision import output

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/reference/node.md").read_text(encoding="utf-8")
MESSAGE = (ROOT / "msg" / "FilterStatus.msg").read_text(encoding="utf-8")


def row(spec):
    if spec.default is None:
        default = spec.metadata["rule"]
    elif spec.default == ():
        default = "`[]`"
    else:
        default = f"`{str(spec.default).lower() or chr(34) * 2}`"
    facts = spec.metadata
    cells = [f"`{spec.name}`", facts["unit"], default, allowed(spec), facts["description"]]
    return f"| {' | '.join(cells)} |"


def parameter_rows():
    tables = PAGE.partition("\n## Parameters\n")[2].partition("\n## ")[0]
    return [line for line in tables.splitlines() if line.startswith("| `")]


def test_the_page_has_every_parameter_as_the_code_declares_it():
    assert sorted(parameter_rows()) == sorted(row(spec) for spec in fields(Parameters))


def test_the_required_parameters_come_first():
    required = [row(spec) for spec in fields(Parameters) if spec.metadata.get("rule") == "required"]
    assert required and parameter_rows()[: len(required)] == required


def test_the_page_and_the_message_name_every_mode():
    for mode in (*Mode, output.WAITING, output.DEAD_RECKONING, output.LOST, output.FAILED):
        assert f"| `{mode}` |" in PAGE and str(mode) in MESSAGE


def test_the_page_has_every_field_of_the_status():
    names = re.findall(r"^[\w/\[\]]+ (\w+)$", MESSAGE, re.MULTILINE)
    assert len(names) > 10
    assert [name for name in names if f"`{name}`" not in PAGE] == []


def test_what_the_example_settings_leave_commented_out_are_the_defaults(tmp_path):
    example = ROOT / "config" / "filter.yaml"
    text, count = re.subn(r"(?m)^    # (\w+: )", r"    \1", example.read_text(encoding="utf-8"))
    (tmp_path / "all.yaml").write_text(text, encoding="utf-8")
    short, whole = (
        Parameters.from_mapping(read_parameter_file(path)).to_mapping()
        for path in (example, tmp_path / "all.yaml")
    )
    assert count > 10 and whole == {name: pytest.approx(value) for name, value in short.items()}


def test_the_rviz_settings_show_the_markers_in_their_frame():
    view = yaml.safe_load((ROOT / "config" / "filter.rviz").read_text())["Visualization Manager"]
    assert view["Global Options"]["Fixed Frame"] == Parameters.body_frame
    assert view["Displays"][0]["Topic"]["Value"] == f"{NODE_NAME}/markers"
