"""Steps that are made of stages: their tables, and the backward sweep through them."""
