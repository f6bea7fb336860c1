"""Gymnasium: its tables as models, its environments live, and our models as environments."""
