"""The binary tree protocol for a shared channel, with free access."""
