"""The paper's two halves: one policy-improvement step, and interchangeable evaluators."""
