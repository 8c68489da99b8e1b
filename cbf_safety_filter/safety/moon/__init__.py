"""A moon: the two frames in which a craft can be certified, and the choice between them."""
