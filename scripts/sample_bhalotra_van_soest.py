"""Set everything up and fit the model of Bhalotra and van Soest (2006).

    python scripts/sample_bhalotra_van_soest.py [DATA] [any option of `bayes-fertility fit`]

Without DATA it fits simulated data.
"""

import sys

from environment import sample

sys.exit(sample("bhalotra-van-soest"))
