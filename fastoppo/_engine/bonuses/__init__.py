"""The five bonuses, each one function under its formula."""
