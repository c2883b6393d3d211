"""Set everything up and fit the model of Gyimah (2002).

    python scripts/sample_gyimah.py [DATA] [any option of `bayes-fertility fit`]

Without DATA it fits simulated data.
"""

import sys

from environment import sample

sys.exit(sample("gyimah"))
