from .program import Program, format_option, say, start_logging

__all__ = ["Program", "format_option", "say", "start_logging"]
