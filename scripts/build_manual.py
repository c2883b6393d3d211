"""Set everything up and build the manual as a site, in out/manual. A warning is an error."""

import sys

from environment import ROOT, run

SPHINX = ["-m", "sphinx", "--quiet", "--fail-on-warning", "--doctree-dir", "build/doctrees"]

status = run(*SPHINX, *sys.argv[1:], "docs", "out/manual", extra="dev", folder=ROOT)
if not status:
    print(f"Open {ROOT / 'out' / 'manual' / 'index.html'}")
sys.exit(status)
