"""Set everything up and fit the split-population model of Lambert and Rossi (2014).

    python scripts/sample_lambert_rossi.py [DATA] [any option of `bayes-fertility fit`]

Without DATA it fits simulated data.
"""

import sys

from environment import sample

sys.exit(sample("lambert-rossi"))
