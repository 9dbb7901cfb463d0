"""Policy files: reading, writing and looking up actions."""
