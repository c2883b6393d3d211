"""Set everything up, and set all five papers' published numbers beside ours, by default in out/reproduce.

    python scripts/reproduce.py [PAPER ...] [any option of `bayes-fertility reproduce`]

Then open out/reproduce/index.html.
"""

import sys

from environment import into, run

sys.exit(run("-m", "bayes_fertility", "reproduce", *into("reproduce")))
