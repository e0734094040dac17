from ato_gym._utils import source


def test_the_version_follows_every_import_and_nothing_else(tmp_path, monkeypatch):
    def version():
        return source.code_version.__wrapped__("ato_gym.top")

    monkeypatch.setattr(source, "_read", source._read.__wrapped__)
    package = tmp_path / "ato_gym"
    (package / "deep").mkdir(parents=True)
    (package / "top.py").write_text("def solve():\n    from ato_gym.middle import step\n")
    (package / "middle.py").write_text("from ato_gym.deep import (\n    leaf,\n)\nfrom ato_gym.top import solve\n")
    monkeypatch.setattr(source, "_ROOT", tmp_path)
    versions = []
    for name in ("deep/leaf.py", "deep/__init__.py", "unrelated.py"):
        versions.append(version())
        (package / name).write_text("changed = True\n")
    assert len(set(versions)) == 3 and version() == versions[-1]
