"""From outside formats to a model's arguments."""
