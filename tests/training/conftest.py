import json

import pytest

from tie.cli._main import main


@pytest.fixture
def tie(capsys):
    """Runs a command and checks its exit status. Gives its output, or its errors if it failed."""

    def run(*words, status=0):
        found = main([str(word) for word in words])
        out, err = capsys.readouterr()
        assert found == status, err
        if status:
            return err
        return json.loads(out) if "--json" in words else out

    return run
