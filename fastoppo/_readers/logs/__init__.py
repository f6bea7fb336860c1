"""Logs: tables with a row for each step that was played. These modules import pandas too."""
