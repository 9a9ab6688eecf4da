"""Bangle.js 2: `logger.js` runs on the watch, `console` talks to it, and `log` dates what it wrote."""
