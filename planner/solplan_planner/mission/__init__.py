"""The mission model and what is true of every mission, whichever file it came from."""
