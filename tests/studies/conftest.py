import json

import pytest


@pytest.fixture
def study(windkeep, tmp_path):
    """Runs a study from the text of its file, and gives its JSON."""

    def run(kind, text, *arguments):
        (tmp_path / "study.toml").write_text(text)
        done = windkeep("study", kind, tmp_path / "study.toml", "--json", *arguments)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run
