"""Set everything up and fit the model of birth intervals and deaths under five.

    python scripts/sample_under_five.py [DATA] [any option of `bayes-fertility fit`]

Without DATA it fits simulated data.
"""

import sys

from environment import sample

sys.exit(sample("under-five"))
