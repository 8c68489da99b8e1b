"""The node's parameters, their YAML, and building a filter from them."""
