"""Agents that the server runs for people with no Pi.

`supervising` is the server's job. It starts `__main__`, a process of its own so that measuring never slows
the pages, and that runs `rounds.run_round` for each person whom `schedule` finds due.
"""
