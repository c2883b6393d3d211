"""The page that sets all the papers' published numbers beside ours."""

from bayes_fertility.output.reproduction.page import write_page

__all__ = ["write_page"]
