"""The agents that users make. They check input, and choose a learner's parts."""
