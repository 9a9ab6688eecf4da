from .rounds import Agent

__all__ = ["Agent"]
