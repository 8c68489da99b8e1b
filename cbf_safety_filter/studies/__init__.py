"""Questions that users ask of their settings: the pre-flight check and campaigns."""
