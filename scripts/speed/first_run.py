"""Count a new process's CPU time up to its first shielded step: with no cache, then with one.

python scripts/speed/first_run.py
"""

import os
import subprocess
import sys
import tempfile

PROGRAM = """
import time
began = time.process_time()
import gymnasium as gym, scfo_gym
imported = time.process_time()
env = gym.make("scfo_gym/SafeObstacles-v0")
env.reset()
env.step([0, 0])
print(f"{imported - began:.1f} s | {time.process_time() - imported:.1f} s")
"""

print("| cache | import | make, reset and step |\n|---|--:|--:|")
with tempfile.TemporaryDirectory() as cache:
    for state in ("empty", "full"):
        variables = os.environ | {"NUMBA_CACHE_DIR": cache}
        times = subprocess.check_output([sys.executable, "-c", PROGRAM], env=variables, text=True)
        print(f"| {state} | {times.strip()} |")
