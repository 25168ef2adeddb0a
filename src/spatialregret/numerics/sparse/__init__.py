"""The Youla problem on thousands of nodes: sparse factors, a frequency at a time."""
