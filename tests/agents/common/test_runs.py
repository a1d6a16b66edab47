import json

import pytest

from wpmec_agents.common.runs import open_run
from wpmec_gym import InputError


def described(width):
    return {"algorithm": "ppo", "steps": 100, "seed": 0, "settings": {"width": width}, "scenario": {}}


def test_a_run_that_never_reached_a_checkpoint_gives_way_to_a_corrected_command(tmp_path):
    with pytest.raises(MemoryError), open_run(tmp_path, described(100_000)):
        raise MemoryError
    with open_run(tmp_path, described(64)) as run:
        assert json.loads((tmp_path / "settings.json").read_text())["settings"] == {"width": 64}
        with pytest.raises(InputError, match="another process"), open_run(tmp_path, described(32)):
            pass
        run.save({}, 10, 1.0, 0.5)
    with pytest.raises(InputError, match="width = 64, not 32"), open_run(tmp_path, described(32)):
        pass


def test_somebody_elses_settings_file_is_not_taken_for_such_a_run(tmp_path):
    (tmp_path / "settings.json").write_text('{"format_version": 1, "theme": "dark"}')
    with pytest.raises(InputError), open_run(tmp_path, described(64)):
        pass
    assert "dark" in (tmp_path / "settings.json").read_text()


def test_a_field_that_is_stored_only_if_set_tells_runs_apart(tmp_path):
    with open_run(tmp_path, described(64)) as run:
        run.save({}, 10, 1.0, 0.5)
    other = described(64) | {"scenario": {"randomize": {"distance": [2, 8]}}}
    with pytest.raises(InputError, match="randomize = None"), open_run(tmp_path, other):
        pass
