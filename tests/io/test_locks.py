import os
import subprocess
import sys

import pytest

from qpt_ml import InputError
from qpt_ml.io.locks import folder_lock

HOLDER = """
import sys
from qpt_ml.io.locks import folder_lock
with folder_lock(sys.argv[1]):
    print("held", flush=True)
    sys.stdin.read()
"""


def test_a_live_process_holds_its_folder_and_a_killed_one_does_not(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path / "run"], **pipes) as holder:
        assert holder.stdout.readline() == "held\n"
        with pytest.raises(InputError, match="in use by another"), folder_lock(tmp_path / "run"):
            pass
        holder.kill()
    with folder_lock(tmp_path / "run") as folder:
        assert folder == tmp_path / "run"


def test_an_error_releases_the_lock(tmp_path):
    with pytest.raises(KeyError), folder_lock(tmp_path):
        raise KeyError
    with folder_lock(tmp_path), pytest.raises(InputError, match="in use"), folder_lock(tmp_path):
        pass


def test_a_file_is_not_a_folder(tmp_path):
    (tmp_path / "run").touch()
    with pytest.raises(InputError, match="cannot be used as a"), folder_lock(tmp_path / "run"):
        pass


def test_a_read_only_folder_can_be_read(tmp_path):
    tmp_path.chmod(0o555)
    if os.access(tmp_path, os.W_OK):
        pytest.skip("this user can write anywhere")
    with folder_lock(tmp_path) as folder:
        assert not list(folder.iterdir())
    tmp_path.chmod(0o755)
