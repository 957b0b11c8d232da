"""Streets and trips as any simulator's files give them, before they become a scenario."""
