"""Set everything up and fit the model of Pitt and Sigle (1997).

    python scripts/sample_pitt_sigle.py [DATA] [any option of `bayes-fertility fit`]

Without DATA it fits simulated data.
"""

import sys

from environment import sample

sys.exit(sample("pitt-sigle"))
