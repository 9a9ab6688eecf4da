"""A simulated Polar band on a simulated wrist, for the demo and the tests. No real band has been tried."""
