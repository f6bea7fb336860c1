"""The tables of Gymnasium's toy-text tasks."""
