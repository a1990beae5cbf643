"""What every workflow that focuses a stack in height needs from it."""
