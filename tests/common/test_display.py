import html

import numpy as np
import pandas as pd

from bayes_fertility.common.display import as_text, notebook_html
from tests.output.report.labels import LABEL


def test_numbers_are_rounded_and_empty_columns_go():
    table = pd.DataFrame({"x": [0.12345, 0.00012, np.nan], "n": [1.0, 2500.0, np.nan], "none": np.nan})
    assert as_text(table).to_dict("list") == {"x": ["0.123", "0.00012", ""], "n": ["1", "2,500", ""]}


def test_every_part_is_escaped():
    shown = notebook_html(LABEL, [LABEL], {LABEL: pd.DataFrame({LABEL: [LABEL]})})
    assert "<script" not in shown
    assert html.unescape(shown).count(LABEL) == 5
