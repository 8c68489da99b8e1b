import errno
import os
import stat

import pytest

from cbf_safety_filter import FileError
from cbf_safety_filter.files import Kind, claim, replacing

NOTE = Kind.starting_with("a note", "note: ")


def write(path, text="note: new", **options):
    with replacing(path, NOTE, **options) as draft:
        draft.write_text(text)


def held(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.fixture
def old(tmp_path):
    (path := tmp_path / "a.txt").write_text("note: old")
    return path


def test_the_old_file_stands_until_the_new_one_is_on_the_disk(old, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda _: synced.append(sorted(held(old.parent).values())))
    write(old)
    assert synced == [["note: new", "note: old"], ["note: new"]]


@pytest.mark.parametrize("name", ["a.txt", "new.txt"])
@pytest.mark.parametrize(
    ("failure", "raised", "words"),
    [
        (OSError(errno.ENOSPC, "full"), FileError, r"\.txt: cannot be written \(full\); free some"),
        (KeyboardInterrupt(), KeyboardInterrupt, None),
        (KeyError("bug"), KeyError, "bug"),
    ],
)
def test_a_failure_leaves_the_folder_as_it_was(old, name, failure, raised, words):
    with pytest.raises(raised, match=words), replacing(old.with_name(name), NOTE) as draft:
        draft.write_text("note: ne")
        raise failure
    assert held(old.parent) == {"a.txt": "note: old"}


def test_a_file_of_another_kind_is_replaced_only_by_force(old):
    old.write_text("mine")
    for attempt in (write, lambda path: claim(path, NOTE)):
        with pytest.raises(FileError, match=r"a\.txt: exists and is not a note.*--force"):
            attempt(old)
    assert held(old.parent) == {"a.txt": "mine"}
    write(old, force=True)
    assert held(old.parent) == {"a.txt": "note: new"}


def test_an_empty_file_holds_nothing_to_lose(old):
    old.write_text("")
    write(old)
    assert old.read_text() == "note: new"


def test_a_replaced_file_keeps_its_mode_and_a_new_one_gets_the_usual(old):
    usual = old.stat().st_mode
    old.chmod(0o640)
    write(old)
    write(new := old.parent / "deep" / "er" / ("n" * 255))
    assert (stat.S_IMODE(old.stat().st_mode), new.stat().st_mode) == (0o640, usual)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can write another user's file")
def test_root_leaves_a_file_with_its_owner(old):
    os.chown(old, 1234, 1235)
    write(old)
    assert (old.stat().st_uid, old.stat().st_gid) == (1234, 1235)


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anything")
def test_a_read_only_file_is_kept(old):
    old.chmod(0o444)
    with pytest.raises(FileError, match="Permission denied"):
        write(old, force=True)
    assert held(old.parent) == {"a.txt": "note: old"}


@pytest.mark.parametrize("name", ["a.txt", "absent.txt"])
def test_a_link_is_written_through(old, name):
    (link := old.with_name("link")).symlink_to(name)
    write(link)
    assert link.is_symlink() and old.with_name(name).read_text() == "note: new"


def test_a_pipe_is_written_and_stays_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write(pipe)
        assert reader.read() == "note: new" and pipe.is_fifo()


@pytest.mark.parametrize("name", [".", "a.txt/below", "loop"])
def test_an_impossible_place_is_named_before_the_work(old, name):
    old.with_name("loop").symlink_to("loop")
    with pytest.raises(FileError, match="cannot be written"):
        claim(old.parent / name, force=True)
