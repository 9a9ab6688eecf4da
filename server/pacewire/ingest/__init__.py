"""From the Pis' messages to the store, and the answers back. The same code serves any broker."""
