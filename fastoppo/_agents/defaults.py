"""Every tuned constant of the default agents. docs/defaults.md says what each one changes.

A part reads them when it is made.
"""

PATIENCE = 20.0
RETRY = 0.1
CAUTION = 0.5
RECENT = 32.0
WIDTH = 0.5
GROWTH = 1.3
BUDGET = 24.0
HARM = 2.5
LEEWAY = 3.0
HINT = 1.5
X = [0.1, 0.3, 1, 1, 1, 0, 0, 0, 6, 4, 0.2, 1.5]
