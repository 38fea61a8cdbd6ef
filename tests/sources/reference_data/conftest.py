"""Fixtures that read a file of actions or events through the settings, as a run does."""

import re

import pytest

from fdb.common.errors import InputError
from fdb.settings.load import read_settings


@pytest.fixture
def settings_for(tmp_path):
    """Return a function that writes my.csv and one line of fdb.toml, and returns the settings."""

    def write(line, text=None, tables=""):
        if text is not None:
            (tmp_path / "my.csv").write_text(text)
        (tmp_path / "fdb.toml").write_text(f"{line}\n{tables}")
        return read_settings(tmp_path / "fdb.toml")

    return write


@pytest.fixture
def follow_refusal(settings_for):
    """Return a function that reads a refused file with each setting that the error offers."""

    def follow(key, text):
        with pytest.raises(InputError, match=r"my\.csv, line \d") as refusal:
            getattr(settings_for(f'{key} = "my.csv"', text), key)()
        assert "--" not in str(refusal.value)
        lines = re.findall(rf"{key} = {{.*?}}", str(refusal.value))
        return [getattr(settings_for(line), key)() for line in lines]

    return follow
