"""Exact values of a known model."""
