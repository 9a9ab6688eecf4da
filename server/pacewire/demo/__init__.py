"""`pacewire demo`: a whole study on one computer. The only part of the server that starts agents."""
