import subprocess
import sys

import pytest

from isoinverse import first_stage
from isoinverse._machine import memory


@pytest.mark.parametrize("file", ["job/memory.max", "memory/job/memory.limit_in_bytes"])
def test_a_containers_cap_is_respected(file, tmp_path, monkeypatch):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("50000000\n")
    (tmp_path / "membership").write_text("0::/job/step\n")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_container_caps", memory._container_caps.__wrapped__)
    with pytest.raises(ValueError, match="memory"):
        first_stage(10**7, (0, 1))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
def test_a_cap_on_the_process_is_respected():
    script = (
        "import resource, isoinverse; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31)); "
        "isoinverse.first_stage(5 * 10**7, (0, 1))"
    )
    error = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert error.splitlines()[-1].startswith("ValueError") and "memory" in error
