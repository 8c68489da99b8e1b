import pytest
from support.shape_files import save

from cbf_safety_filter import FileError
from cbf_safety_filter.body import text
from cbf_safety_filter.body.text import read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_characters_and_line_ends_survive_the_edges_of_blocks(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(text, "_BLOCK", 37)
    plain = "gm: 4 m³/s²\n" * 50
    assert read_text(save(tmp_path / "a", plain.replace("\n", "\r\n").encode(encoding))) == plain


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"\n\n<!DOCTYPE html>\n<html>", "web page"),
        ('<?xml version="1.0"?>\n<html lang="en">'.encode("utf-16"), "web page"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:ab\nsize 9\n", "git lfs pull"),
        (b"PK\x03\x04\0rest", "zip file"),
        (b"{\\rtf1 v 1 2 3}", "plain text"),
        (b"\x1f\x8bnot gzip", "damaged gzip"),
        (b"a long line of text\nb\0", "line 2: holds binary"),
        pytest.param(b"a" * (3 << 20), "line of over", id="one long line"),
    ],
)
def test_a_wrong_download_is_named_for_what_it_is(tmp_path, content, words):
    with pytest.raises(FileError, match=words):
        read_text(save(tmp_path / "a", content))


def test_a_missing_file_and_a_folder_are_told_apart(tmp_path):
    with pytest.raises(FileError, match="no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(FileError, match="is a folder"):
        read_text(tmp_path)
