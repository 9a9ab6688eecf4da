"""People in a study: enrolling, withdrawing, consent, and what their agents are told."""
