"""The paper's two case studies. They run in km and s, the units of its gains."""
