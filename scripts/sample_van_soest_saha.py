"""Set everything up and fit the model of van Soest and Saha (2018).

    python scripts/sample_van_soest_saha.py [DATA] [any option of `bayes-fertility fit`]

Without DATA it fits simulated data.
"""

import sys

from environment import sample

sys.exit(sample("van-soest-saha"))
