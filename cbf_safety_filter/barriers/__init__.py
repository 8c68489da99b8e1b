"""The paper's barriers, for any control-affine system."""
