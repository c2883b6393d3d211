"""Set everything up and run the tests. Arguments go to pytest."""

import sys

from environment import ROOT, run

sys.exit(run("-m", "pytest", "-q", "-n", "2", "--dist", "loadfile", *sys.argv[1:], extra="dev", folder=ROOT))
