"""How the time to a solution falls with more workers, on a simulated clock."""
