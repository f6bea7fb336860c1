"""From censored observations to the probabilities of events, and how sure those are."""
