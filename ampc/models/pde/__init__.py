"""The paper's two equations."""
