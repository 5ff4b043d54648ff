"""Runs a command, and prints its peak memory in GB.

Linux starts a process's peak at that of its parent. So the parent has to be this small script, and
not a benchmark that has held a mesh or a network.
"""

import resource
import subprocess
import sys

if __name__ == "__main__":
    status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=False).returncode
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(peak / (1024e6 if sys.platform == "darwin" else 1e6))
    sys.exit(status)
