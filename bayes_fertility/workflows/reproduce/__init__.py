"""All the papers on one page: their published columns fitted, and every published number beside ours."""

from bayes_fertility.workflows.reproduce.running import Reproduction, reproduce

__all__ = ["Reproduction", "reproduce"]
