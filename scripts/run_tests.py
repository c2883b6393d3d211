"""Set everything up and run the tests. Arguments go to pytest."""

import os
import sys

from environment import ROOT, run

os.environ.setdefault("OMP_NUM_THREADS", "1")  # two test processes share the cores
sys.exit(run("-m", "pytest", "-q", "-n", "2", "--dist", "loadfile", *sys.argv[1:], extra="dev", folder=ROOT))
