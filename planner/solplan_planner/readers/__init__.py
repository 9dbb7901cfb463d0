"""Mission files in, the mission model out."""
