"""The untrusted part of the filter. It proposes commands, and certificates for them.

Nothing here can break the guarantee: a proposal counts only once ``certificate`` has proved it.
"""
