import json
import os
import subprocess
import sys


def test_a_quick_seeded_fuzz_with_bounds_checks_on(request, tmp_path):
    # Every kernel is compiled again, so with little optimisation, and into a cache of its own.
    numba = {"BOUNDSCHECK": "1", "OPT": "1", "CACHE_DIR": str(tmp_path)}
    env = {**os.environ, **{f"NUMBA_{name}": value for name, value in numba.items()}}
    command = [sys.executable, "-m", "tests.server.fuzzing", "--rounds", "4"]
    done = subprocess.run(command, env=env, cwd=request.config.rootpath, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr[-2000:]
    for target, outcomes in json.loads(done.stdout).items():
        assert outcomes.keys() == {"worked", "refused"}, f"{target} reaches only one side of its checks"
