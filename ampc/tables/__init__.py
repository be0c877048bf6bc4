"""Tables as people and programs save them. What could be misread is refused."""
