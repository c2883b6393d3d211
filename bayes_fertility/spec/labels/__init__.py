"""Words for a model's variables, terms and figures: the spec's, else the data file's, else by rule."""
