"""From a model's name to its predictions, whatever the protocol."""
