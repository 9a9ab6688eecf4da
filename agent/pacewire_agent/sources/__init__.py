"""Where minutes come from. Every source implements `sources.base.Source`."""
