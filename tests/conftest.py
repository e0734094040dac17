import json
import os

import pytest


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    """Tests neither read nor fill the user's cache of solved instances."""
    os.environ["ATO_GYM_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def ato(capsys, tmp_path, monkeypatch):
    """Runs the command line in an empty folder. Returns its output, parsed under --json, or else its error line."""
    from ato_gym.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        capsys.readouterr()
        try:
            actual = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            actual = stop.code
        out, err = capsys.readouterr()
        assert actual == status, err
        if status:
            assert out == "" and len(err.splitlines()) == 1, (out, err)
            return err
        return json.loads(out) if "--json" in arguments else out

    return run
