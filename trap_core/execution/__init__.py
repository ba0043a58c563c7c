"""The work on single planes, the workers that run ahead with it, and what travels between processes."""
