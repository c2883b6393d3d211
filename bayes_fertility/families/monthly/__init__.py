"""Logits for a birth in each month of a woman's life and for each child's death (Pitt and Sigle 1997)."""
