"""Reading text however it was saved, and writing without loss."""

import json
import os

import numpy as np
import pytest

from ato_gym import InputError
from ato_gym._utils.files import claim, read_arrays, read_json, read_text, to_json, write_arrays, write_file

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and permission bits")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_is_read_silently_with_plain_line_ends(path, encoding):
    path.write_bytes("name = 'Größe 部品'\r\nb\rc\n\x1a".encode(encoding))
    assert read_text(path, 1000) == "name = 'Größe 部品'\nb\nc\n"


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "boîtier, Größe, 5 €"),
        ("cp932", "ケース, マザーボード, 電源ユニット, 冷却ファン"),
    ],
)
def test_a_legacy_code_page_is_read_and_named(path, encoding, text):
    path.write_bytes(text.encode(encoding))
    with pytest.warns(UserWarning, match=f"read as {encoding}"):
        assert read_text(path, 1000) == text


def test_a_given_encoding_is_used_or_refused(path):
    path.write_bytes("Łódź".encode("cp1250"))
    assert read_text(path, 100, "cp1250") == "Łódź"
    for encoding in ("utf-8", "no-such"):
        with pytest.raises(InputError, match=f"not {encoding} text"):
            read_text(path, 100, encoding)


def test_the_size_limit_is_inclusive(path):
    with pytest.raises(InputError, match="cannot read"):
        read_text(path, 5)
    path.write_text("12345")
    assert read_text(path, 5) == "12345"
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(path, 4)


def test_writing_creates_folders_and_takes_the_longest_name(tmp_path):
    path = tmp_path / "new" / ("x" * 250)
    write_file(path, "é")
    assert path.read_bytes() == b"\xc3\xa9" and list(path.parent.iterdir()) == [path]


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing_behind(path, monkeypatch):
    def full(descriptor):
        raise OSError("disk full")

    write_file(path, "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="disk full"):
        write_file(path, "new")
    assert path.read_text() == "old" and list(path.parent.iterdir()) == [path]


@posix_only
def test_replacing_keeps_links_and_permissions(path, tmp_path):
    path.touch(0o600)
    (tmp_path / "link").symlink_to(path)
    write_file(tmp_path / "link", "new")
    assert path.read_text() == "new" and path.stat().st_mode & 0o777 == 0o600


def test_claim_refuses_what_would_be_lost_or_cannot_be_written(path, tmp_path):
    path.write_text("mine")
    claim([tmp_path / "a" / "b"])
    claim([path], overwrite=True)
    for target, message in ((path, "already exists"), (tmp_path, "is a folder"), (path / "a", "not a writable")):
        with pytest.raises(InputError, match=message):
            claim([target])
    assert list(tmp_path.iterdir()) == [path]


@posix_only
def test_claim_never_offers_to_replace_a_pipe(path):
    os.mkfifo(path)
    with pytest.raises(InputError, match="not a regular file"):
        claim([path], overwrite=True)


def test_json_is_strict_and_takes_numpy():
    assert json.loads(to_json({"a": np.arange(2), "b": np.float32(0.5)})) == {"a": [0, 1], "b": 0.5}
    with pytest.raises(ValueError, match="JSON"):
        to_json(np.array([np.nan]))


@pytest.mark.parametrize(
    ("text", "message"), [("{", "not valid JSON"), ("[]", "no format number"), ('{"format": 3}', "upgrade")]
)
def test_stored_json_needs_a_known_format(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read_json(path, 2)


def test_arrays_come_back_unless_newer_or_damaged(path):
    write_arrays(path, {"format": 2, "name": "é"}, {"cuts": np.eye(2)})
    header, arrays = read_arrays(path, 2)
    assert header == {"format": 2, "name": "é"} and arrays["cuts"].tolist() == [[1, 0], [0, 1]]
    with pytest.raises(InputError, match="upgrade"):
        read_arrays(path, 1)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="cannot read"):
        read_arrays(path, 2)


def test_pickled_arrays_are_refused(path):
    write_arrays(path, {"format": 1}, {"objects": np.array([{}], dtype=object)})
    with pytest.raises(InputError, match="pickle"):
        read_arrays(path, 1)
