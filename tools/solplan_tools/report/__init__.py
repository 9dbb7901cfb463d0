"""One self-contained page that shows a plan. Python gathers the figures; the scripts in assets/ draw them."""
