from .running import Server, broker_address, serving, web_url

__all__ = ["Server", "broker_address", "serving", "web_url"]
