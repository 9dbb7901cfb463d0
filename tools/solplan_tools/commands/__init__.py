"""One module for each `solplan` command."""
