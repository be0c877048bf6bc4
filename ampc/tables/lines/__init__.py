"""From a text's lines to its cells."""
